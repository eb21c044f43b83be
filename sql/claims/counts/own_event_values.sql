-- One row per window of a future case and analysis: the exposure and covariates in the hazard period of
-- that person's own event, unless all are 0.
-- Reads: windows, state_runs.
select future.window_id, state_runs.* exclude (window_id, period, periods)
from windows as future
join windows as at_event using (person_id, outcome, scheme)
join state_runs on state_runs.window_id = at_event.window_id
where future.role = 'future_cases' and at_event.role = 'own_event' and period = 0
