-- One row per control found in one round: the eligible people at the next steps of each case's walk.
-- The walk is a shuffle that needs no list: a step is a cell of a square, and each turn moves every row
-- or every column along by a random amount (a Feistel network), so no cell is reached twice.
with turn_0 as (
    select *, step::ubigint // side as high, step::ubigint % side as low
    from control_wanted cross join range({{ first_step }}, {{ last_step }}) as steps(step)
    where step < side * side
),

{% for turn in range(6) %}
turn_{{ turn + 1 }} as (
    select * replace (low as high, (high + hash(xor(luck, (low * 8 + {{ turn }})::ubigint)) % side) % side as low)
    from turn_{{ turn }}
),

{% endfor %}
tried as materialized (
    select
        case_id, person_id as case_person, index_day, first_day, missing, step,
        first_rank + (high * side + low)::bigint as rank,
        first_rank + size as past_the_run
    from turn_6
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
where rank < past_the_run
    and control_pool.person_id <> case_person
    and coalesce(first_event > index_day, true)
    {% for condition in conditions %}
    and {{ condition }}
    {% endfor %}
{% if first_step %}
qualify row_number() over (partition by case_id order by step) <= missing
{% endif %}
