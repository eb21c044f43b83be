-- One row per control found in one round: the eligible people at the next steps of each case's walk.
with tried as (
    select
        case_id, person_id as case_person, index_day, first_day, missing, step,
        first_rank + (start + step * stride) % size as rank
    from control_wanted cross join range({{ first_step }}, {{ last_step }}) as steps(step)
    where step < size
)

select case_id, control_pool.person_id
from tried
join control_pool using (rank)
{% if has_spells %}
join spells
    on spells.person_id = control_pool.person_id
    and spells.start_date <= first_day
    and spells.end_date >= index_day
{% endif %}
where control_pool.person_id <> case_person
    and coalesce(first_event > index_day, true)
    {% for condition in conditions %}
    and {{ condition }}
    {% endfor %}
{% if first_step %}
qualify row_number() over (partition by case_id order by step) <= missing
{% endif %}
