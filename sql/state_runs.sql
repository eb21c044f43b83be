-- One row per run of periods in which the exposure and every covariate keep their level.
-- Each track adds its weight to one number, the state, from which the levels are read back as digits.
with weighted as (
    select window_id, scheme, exposure, period, periods, weight
    from exposed_periods join {{ weights }} as weights using (track)
    {% if has_exclusions %}
    anti join excluded using (window_id, exposure)
    {% endif %}
),

edges as (
    select window_id, exposure, unnest([period, period + periods]) as period, unnest([weight, -weight]) as change
    from weighted
    union all
    select window_id, exposure, unnest([0, periods]), 0
    from (select distinct window_id, scheme, exposure from weighted) join {{ schemes }} using (scheme)
),

steps as (
    select
        window_id, exposure, period,
        lead(period) over in_order - period as periods,
        sum(sum(change)) over (in_order rows unbounded preceding)::bigint as state
    from edges
    group by window_id, exposure, period
    window in_order as (partition by window_id, exposure order by period)
)

select
    window_id, exposure, period, periods,
    {% for weight, base in digits %}
    (state // {{ weight }} % {{ base }})::tinyint as value_{{ loop.index0 }},
    {% endfor %}
from steps
where periods is not null
