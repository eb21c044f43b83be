-- The results' `cases`: one row per case and scheme that at least one analysis includes.
-- Reads: windows, excluded, analysis_variables.
select outcome, scheme, person_id, index_day
from windows
anti join (
    select window_id from excluded
    group by window_id
    having count(*) = (select count(distinct exposure) from analysis_variables)
) using (window_id)
where role = 'case'
