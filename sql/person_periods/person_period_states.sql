-- One row per person, exposure and period, with the exposure and the covariates as values.
-- Reads: period_windows, period_rows.
{% for name in exposures %}
select
    {{ loop.index0 }} as exposure, window_id, time,
    (time <> reference_time)::integer as period,
    1 as periods,
    {% for variable in [name] + covariates %}
    {{ variable }}::double + 0 as value_{{ loop.index0 }},
    {% endfor %}
from {{ rows }} join period_windows using ({{ keys }})
{{ "union all" if not loop.last }}
{% endfor %}
