-- One row per unbroken run of observed days: overlapping and adjacent spells merge.
with reached as (
    select
        person_id, start_date, end_date,
        max(end_date) over (
            partition by person_id order by start_date, end_date
            rows between unbounded preceding and 1 preceding
        ) as reached_before,
        max(end_date) over (partition by person_id) as reached_last
    from observation
    where fault is null
),

openings as (
    select * from reached where reached_before is null or start_date > reached_before + 1
)

select
    person_id,
    start_date,
    coalesce(lead(reached_before) over (partition by person_id order by start_date), reached_last) as end_date
from openings
