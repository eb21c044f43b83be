-- One row: the listed days for which a table of counts has no row, although the same weekday of that month
-- has so many events that a day with none is not credible. Also the first of them.
-- Reads: events_by_day, calendar.   Given: the mean count above which that is so.
with days as (
    select
        date,
        totals.row is null as has_no_row,
        avg(coalesce(events, 0)) over (
            partition by location, date_trunc('month', calendar_date(date)), date % 7
        ) as mean_count
    from calendar
    left join (select row, sum(events) as events from events_by_day group by row) as totals using (row)
    where is_listed
)

select count(*) as days, calendar_date(min(date)) as first_date
from days
where has_no_row and mean_count > $too_many
