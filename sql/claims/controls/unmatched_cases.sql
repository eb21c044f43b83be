-- For the attrition table: one row per outcome and scheme, with its cases and those that have each control.
-- Reads: windows.
select
    outcome, scheme, count(*) as cases,
    count_if(has_time_controls)::bigint as time_controls,
    count_if(has_future_cases)::bigint as future_cases,
    count_if(has_self)::bigint as self
from windows
where role = 'case'
group by all
order by all
