-- One row per placed window, phase, slot and value other than 0: the share of the window's periods that have it.
-- The probes' estimator takes each variable by itself, so the slots are not combined.
-- Reads: observed_runs, windows, analysis_variables.   Given: whether several runs can add up to one value.
-- Joins: as written.
with merged as not materialized (
    {% if adds_up %}
    from observed_runs
    {% else %}
    -- Only the number of a value's periods matters, and the first of them. There are far fewer of these to join.
    select window_id, phase, variable, value, min(period) as period, sum(periods) as periods
    from observed_runs
    group by all
    {% endif %}
),

runs as not materialized (
    select window_id, windows.periods as total, phase, slot, period, merged.periods, weight * value as value
    from merged
    join windows using (window_id)
    join analysis_variables using (exposure, variable)
    where phase = 0 or slot = 0
){% if adds_up %},

edges as (
    select
        window_id, total, phase, slot,
        unnest([period, period + periods]) as period, unnest([value, -value]) as change
    from runs
),

steps as (
    select
        window_id, total, phase, slot, period,
        lead(period) over in_order - period as periods,
        round(sum(change) over (in_order rows unbounded preceding), 6) as value
    from edges
    window in_order as (partition by window_id, phase, slot order by period)
),

totals as (
    select window_id, total, phase, slot, value, min(period) as period, sum(periods) as periods
    from steps
    where periods > 0
    group by all
){% endif %}


select window_id, phase::tinyint as phase, slot, value, periods::double / total as share, period = 0 as has_hazard_period
from {{ "totals" if adds_up else "runs" }}
where value <> 0
