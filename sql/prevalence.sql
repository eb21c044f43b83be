-- One row per change in the number exposed, from one shown period to the next one back.
-- Every `stride`th period is shown, so that the cost does not grow with the number of periods.
{% for edge, sign in [("period", "+"), ("period + runs.periods", "-")] %}
select exposure, outcome, scheme, role, ({{ edge }} + stride - 1) // stride as place, {{ sign }}count(*) as change
from {{ runs }} as runs join {{ schemes }} using (scheme)
group by all
{{ "union all" if not loop.last }}
{% endfor %}
