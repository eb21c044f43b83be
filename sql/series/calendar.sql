-- One row per location and day, from its first date to its last. `row` numbers them in that order.
-- A day is listed if the series has one sound row for it. Any other is a gap, with no values.
-- Reads: series_rows.
with days as (
    select * from series_rows where fault is null qualify count(*) over (partition by location, date) = 1
),

spans as (
    select
        location,
        (row_number() over (order by location) - 1)::integer as location_number,
        min(date) as first_day,
        max(date) - min(date) + 1 as length
    from days
    group by location
),

numbered as (
    select *, (sum(length) over (order by location_number) - length)::bigint as first_row from spans
),

every_day as (
    select location, location_number, first_row + i as row, (first_day + i)::integer as date
    from (select *, unnest(range(length)) as i from numbered)
)

select every_day.*, days.date is not null as is_listed, days.* exclude (location, date, fault)
from every_day left join days using (location, date)
