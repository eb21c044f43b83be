-- One row: the events that are not this outcome's, and those of its events that fall on no listed day.
-- Reads: events_by_day, locations.   Given: the outcome's number.
select
    coalesce(sum(events - events_{{ outcome }}), 0) as of_other_codes,
    coalesce(sum(events_{{ outcome }}) filter (where lost_because is not null), 0) as on_no_listed_day,
    coalesce(sum(events_{{ outcome }}) filter (where lost_because = 'outside the series'), 0) as within_the_dates,
    coalesce(sum(events_{{ outcome }}) filter (
        where lost_because = 'outside the series' and location not in (select location from locations)
    ), 0) as in_no_location
from events_by_day
where lost_because is not null or events <> events_{{ outcome }}
