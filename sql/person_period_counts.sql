-- One row per person and exposure: x, m1, T, and two contrasts of exposure with time, for the trend test.
{% for name in exposures %}
select
    {{ loop.index0 }} as exposure,
    period_windows.* exclude (reference_time, mean_time, variance),
    coalesce(exposed, false) as exposed,
    coalesce(exposed_periods, 0) as exposed_periods,
    coalesce(slope, 0) as slope,
    coalesce(squares - exposed_periods * variance, 0) as curve,
    coalesce(is_binary, true) as is_binary
from period_windows
left join (
    select
        person_id,
        bool_or(time = reference_time) as exposed,
        count(*)::integer as exposed_periods,
        sum(time - mean_time) as slope,
        sum((time - mean_time) * (time - mean_time)) as squares,
        bool_and({{ name }} = 1) as is_binary
    from {{ rows }} join period_windows using (person_id)
    where {{ name }} <> 0
    group by person_id
) using (person_id)
{{ "union all" if not loop.last }}
{% endfor %}
