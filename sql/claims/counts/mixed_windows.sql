-- One row per window and analysis in which a covariate is ever not 0, or the exposure is ever neither 0 nor 1.
-- In any other window, the count of exposed periods says all. This only saves work.
-- Reads: analysed_runs.   Given: whether an estimator needs the order of every window's periods.
select distinct window_id, exposure
from analysed_runs
where slot > 0 or value <> 1 or not is_any_use or $needs_order
