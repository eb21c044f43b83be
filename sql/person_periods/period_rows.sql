-- One row per person and period, with every variable as a number. A category becomes its place in
-- the list of levels, where 0 is the reference.
-- Reads: the person-period table.   Given: the levels of each categorical variable.
select
    person_id, {{ "set_id, " if has_sets }}event, fault,
    {{ "time" if has_time else "_file::bigint * 1000000000000 + _row" }} as time,
    {% for name, levels in variables.items() %}
    {% if levels %}
    list_position({{ levels | bind }}, {{ name }}) - 1 as {{ name }},
    {% else %}
    {{ name }},
    {% endif %}
    {% endfor %}
    {% for label in subgroups %}
    {{ label }} as group_{{ loop.index0 }},
    {% endfor %}
from {{ rows }}
