-- One row per location of the series, with how many days it lists, and how many are gaps between them.
-- Reads: calendar.
select
    location,
    location_number,
    count(*) filter (where is_listed) as listed_days,
    count(*) filter (where not is_listed) as gap_days
from calendar
group by all
