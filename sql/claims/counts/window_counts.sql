-- One row per kind of window, with how many there are: the never exposed are counted only here.
-- Rows with an `exposure` count the windows that are excluded from that analysis.
-- Reads: windows, excluded.
with kinds as not materialized (
    select * exclude (case_id, person_id, index_day, first_day, last_day, shift) from windows where role <> 'own_event'
)

select null::integer as exposure, null::varchar as excluded_because, * exclude (window_id), count(*) as count
from kinds
group by all
union all by name
select * exclude (window_id), count(*) as count from excluded join kinds using (window_id) group by all
