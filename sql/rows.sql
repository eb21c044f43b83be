-- One row per row of an input table, under its contract's names, with the first rule that it breaks.
{% for part in parts %}
select
    {{ part.parsed | join(", ") }},
    {% for name in part.written %}
    written_{{ name }},
    {% endfor %}
    {% if numbered %}
    _file, _row, {% for name in part.parsed %}stored_{{ name }}::varchar as raw_{{ name }}, {% endfor %}

    {% endif %}
    case
        {% for rule in rules %}
        {% if rule.condition %}
        when {{ rule.condition }}
        {% if rule.unless_blank %}
            and not {{ part.blank[rule.fields[0]] }}
        {% endif %}
        then {{ loop.index0 }}
        {% endif %}
        {% endfor %}
    end::smallint as fault
from (
    select
        {% for name, value in part.parsed.items() %}
        {{ value }} as {{ name }},
        {{ part.stored[name] }} as stored_{{ name }},
        {% endfor %}
        {% for name, value in part.written.items() %}
        {{ value }} as written_{{ name }},
        {% endfor %}
        {{ "_file, _row" if numbered }}
    from {{ part.reader }} as stored
    where true
    {% if part.cells %}
        and coalesce({{ part.cells | join("::varchar, ") }}::varchar) is not null
    {% endif %}
    {% if among %}
        and coalesce({{ part.parsed.person_id }}, '') in {{ among }}
    {% endif %}
)
{{ "union all" if not loop.last }}
{% endfor %}
