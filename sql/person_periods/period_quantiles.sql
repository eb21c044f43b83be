-- One row: the knots of one variable's spline, and its values at the percentiles of its curve.
-- Reads: period_rows.   Given: the quantiles of each, as shares from 0 to 1.
select
    quantile_cont({{ variable }}::double, $knot_shares::double[]) as knots,
    quantile_cont({{ variable }}::double, $shares::double[]) as quantiles
from {{ rows }}
where fault is null
