-- One row per event that survives the washout, and scheme, with the first inclusion rule that drops it.
with kept as (
    {% for outcome in outcomes %}
    select
        {{ loop.index0 }}::smallint as outcome,
        person_id,
        min(day) as index_day,
        {% for name in outcome.labels %}
        arg_min({{ name }}, day) as {{ name }},
        {% endfor %}
    from event_days
    where outcome = {{ loop.index0 }} and not follows_another and not washout_unobserved
    group by person_id{{ ", day" if outcome.recurs }}
    {{ "union all" if not loop.last }}
    {% endfor %}
)

select
    outcome,
    scheme,
    kept.person_id,
    index_day,
    index_day - reach as first_day,
    {% for label in subgroups %}
    {{ label }} as group_{{ loop.index0 }},
    {% endfor %}
    case
        when false then null
        {% for condition in exclusions %}
        when {{ condition }} then {{ loop.index0 }}
        {% endfor %}
    end::tinyint as dropped_by
from kept
cross join {{ schemes }} as schemes
{% if has_spells %}
left join spells
    on spells.person_id = kept.person_id
    and spells.start_date <= index_day - reach
    and spells.end_date >= index_day
{% endif %}
{% if has_persons %}
left join persons on persons.person_id = kept.person_id
{% endif %}
