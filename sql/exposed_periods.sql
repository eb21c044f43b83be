-- One row per run of consecutive exposed periods, per window and track. Period 0 is the case period.
-- A grid is a row of equal, adjacent periods; `near` and `far` count days back from its latest day.
with spans as {{ "" if counts_days else "not" }} materialized (
    select
        window_id, outcome, scheme, role, track, first_period, length, origin, days_needed,
        greatest(index_day - lag_days - origin - covered.last_day, 0)::integer as near,
        least(index_day - lag_days - origin - covered.first_day, periods * length - 1)::integer as far
    from {{ covered }} as covered
    join windows
        on windows.person_id = covered.person_id
        and covered.first_day <= windows.index_day
        and covered.last_day >= windows.first_day
    join {{ grids }} as grids using (scheme)
    where near <= far
),

{% if counts_days %}
-- Under "half" and "any", a period that is covered in part is judged on all its pieces together.
ends as (
    select *, near // length as period, least(far, (period + 1) * length - 1) - near + 1 as days
    from spans where days_needed > 0
    union all
    select *, far // length as period, far % length + 1 as days
    from spans where days_needed > 0 and far // length > near // length
),

{% endif %}
runs as (
    select
        * exclude (near, far),
        (near + length - 1) // length as first,
        case when days_needed = 0 then far // length else (far + 1) // length - 1 end as last
    from spans
    {% if counts_days %}
    union all
    select window_id, outcome, scheme, role, track, first_period, length, origin, days_needed, period, period
    from ends
    where days < length
    group by all
    having sum(days) >= days_needed
    {% endif %}
)

select
    window_id, outcome, scheme, role, track, length,
    first_period + first as period,
    last - first + 1 as periods,
    (origin + (first + last) * length / 2)::double as mean_days_before
from runs
where first <= last
