-- One row per window, exposure and combination of values: the periods that have it.
-- Reads: runs of periods with their values.
select
    exposure, window_id,
    {% for i in range(variables) %}value_{{ i }}, {% endfor %}

    sum(periods)::integer as periods,
    bool_or(period = 0) as has_case_period
from {{ states }}
group by all
