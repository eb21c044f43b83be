-- One row per set of locations whose names differ only by case, accents, spacing or leading zeros.
-- They are kept apart, as they are spelled.
-- Reads: locations and, if there is an events table, events_by_day.
with names as (
    select location, true as is_in_series from locations
    {% if has_events %}
    union
    select location, false from events_by_day
    where lost_because is not null and location not in (select location from locations)
    {% endif %}
)

select
    list(location order by location) filter (where is_in_series) as in_series,
    list(location order by location) filter (where not is_in_series) as only_in_events
from names
group by regexp_replace(
    regexp_replace(lower(strip_accents(location)), '[\s\pZ\p{Cf}_]|(\pL)[-.'']+', '\1', 'g'), '^0+', ''
)
having count(*) > 1 and bool_or(is_in_series)
order by all
