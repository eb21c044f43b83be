-- One row per location and day from its first date to its last, in order, with gaps as empty rows.
with days as (
    select * from series where fault is null qualify count(*) over (partition by location, date) = 1
),

spans as (
    select
        location,
        (row_number() over (order by location) - 1)::integer as place,
        min(date) as first_day,
        max(date) - min(date) + 1 as length
    from days
    group by location
),

placed as (
    select *, (sum(length) over (order by place) - length)::bigint as first_row from spans
),

every_day as (
    select location, place, first_row + i as row, (first_day + i)::integer as date
    from (select *, unnest(range(length)) as i from placed)
)

select every_day.*, days.date is not null as is_listed, days.* exclude (location, date, fault)
from every_day left join days using (location, date)
