-- One row: how the rows of the events table fall on the days, which shows whether they are events or counts.
-- `shared_by_chance` is about how many days would have two rows, if the rows were independent events.
-- `days_like_totals` are those with several rows, whose counts each equal the number of those rows.
-- Reads: events_by_day, locations.
with days as (
    select location, sum(rows) as rows, sum(events) as events
    from events_by_day
    where lost_because is null
    group by location, row
),

by_location as (
    select sum(rows) * (sum(rows) - 1) / (2 * any_value(listed_days)) as pairs
    from days join locations using (location)
    group by location
)

select
    count(*) as days,
    coalesce(max(rows), 0) as most_rows,
    count(*) filter (where rows = (select max(rows) from days)) as days_with_most,
    coalesce((select sum(pairs) from by_location), 0) as shared_by_chance,
    count(*) filter (where rows > 1) as shared_days,
    count(*) filter (where rows > 1 and events = rows * rows) as days_like_totals
from days
