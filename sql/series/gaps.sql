-- One row: the days in gaps of the series, and the first of them.
-- The off season of a series that covers part of each year is not counted. That is a gap of four weeks or
-- more, whose middle falls in a month that its location lists in no year.
-- Reads: calendar, locations.
with listed as (
    select location, date from calendar semi join (from locations where gap_days > 0) using (location)
    where is_listed
),

gaps as (
    select
        location,
        date + 1 as first_day,
        lead(date) over (partition by location order by date) - date - 1 as length
    from listed
    qualify length > 0
),

months as (
    select distinct location, month(calendar_date(date)) as month from listed
)

select coalesce(sum(length), 0) as days, calendar_date(min(first_day)) as first_date
from gaps
left join months
    on months.location = gaps.location and month = month(calendar_date(first_day + length // 2))
where length < 28 or month is not null
