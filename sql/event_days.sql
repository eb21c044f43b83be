-- One row per outcome, person and day with an event, and whether the washout drops it.
{% for outcome in outcomes %}
select
    {{ loop.index0 }}::smallint as outcome,
    days.*,
    {% if outcome.washout %}
    coalesce(day - lag(day) over (partition by days.person_id order by day) <= {{ outcome.washout | bind }}, false)
        as follows_another,
    {% else %}
    false as follows_another,
    {% endif %}
    {{ "spells.person_id is null" if outcome.washout and has_spells else "false" }} as washout_unobserved
from (
    select
        person_id,
        date as day,
        count(*) as n_rows,
        {% for name, label in outcome.labels.items() %}
        case when min({{ label }}) = max({{ label }}) then min({{ label }}) else 'mixed' end as {{ name }},
        {% endfor %}
    from {{ outcome.rows }}
    where matches_{{ outcome.flag }}
    group by person_id, date
) as days
{% if outcome.washout and has_spells %}
left join spells
    on spells.person_id = days.person_id
    and spells.start_date <= day - {{ outcome.washout | bind }}
    and spells.end_date >= day - 1
{% endif %}
{{ "union all" if not loop.last }}
{% endfor %}
