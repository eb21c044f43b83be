-- One row per person and exposure: whether the case period is exposed, how many periods are, and two
-- contrasts of exposure with time, for the trend test.
-- Reads: period_windows, period_rows.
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
        {{ keys }},
        bool_or(time = reference_time) as exposed,
        count(*)::integer as exposed_periods,
        sum(time - mean_time) as slope,
        sum((time - mean_time) * (time - mean_time)) as squares,
        bool_and({{ name }} = 1) as is_binary
    from {{ rows }} join period_windows using ({{ keys }})
    where {{ name }} <> 0
    group by {{ keys }}
) using ({{ keys }})
{{ "union all" if not loop.last }}
{% endfor %}
