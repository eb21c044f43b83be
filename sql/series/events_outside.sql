-- One row: the events on no listed day of the series, and those of them in a location that it lacks.
select
    coalesce(sum(events), 0),
    sum(events) filter (where location not in (select distinct location from calendar))
from event_counts
anti join (from calendar where is_listed) using (location, date)
