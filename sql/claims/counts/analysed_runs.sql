-- One row per run and analysis that it belongs to, unless the window is excluded from that analysis.
-- Reads: observed_runs, analysis_variables, excluded.
select observed_runs.* exclude (value), exposure, model, slot, weight * value as value
from observed_runs
join analysis_variables using (variable)
anti join excluded using (window_id, exposure)
