-- One row per window, analysis and run of periods in which the exposure (value_0) and each covariate keep
-- their values, for the mixed windows.
-- Reads: analysed_runs, mixed_windows, and the periods that each window has.   Given: the type of each slot.
with edges as (
    select
        window_id, exposure, slot,
        unnest([period, period + periods]) as period, unnest([value, -value]) as change
    from analysed_runs semi join mixed_windows using (window_id, exposure)
    union all  -- slot -1 is 1 in the periods that the window has
    select window_id, exposure, -1, unnest([period, period + periods]), unnest([1, -1])
    from mixed_windows
    join {{ window_periods }} using (window_id)
),

-- Of the edges at one period, the last has the totals of them all.
steps as (
    select
        window_id, exposure, period,
        lead(period) over in_order - period as periods,
        {% if has_gaps %}
        sum(case when slot = -1 then change else 0 end) over so_far > 0 as is_observed,
        {% else %}
        true as is_observed,
        {% endif %}
        {% for kind in kinds %}
        sum(case when slot = {{ loop.index0 }} then change else 0 end) over so_far as total_{{ loop.index0 }},
        {% endfor %}
    from edges
    window
        in_order as (partition by window_id, exposure order by period),
        so_far as (in_order rows unbounded preceding)
)

select
    window_id, exposure, period, periods,
    {% for kind in kinds %}
    {% if kind == "double" %}round(total_{{ loop.index0 }}, 6) + 0{% else %}total_{{ loop.index0 }}::{{ kind }}{% endif %} as value_{{ loop.index0 }},
    {% endfor %}
from steps
where periods > 0 and is_observed
