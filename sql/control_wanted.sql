-- One row per case who can be matched: its run of ranks, and the luck that shuffles them for it.
with positions as (
    select position, min(rank) as first_rank, max(rank) as last_rank from control_pool group by position
),

ranged as (
    select
        cases.rowid as case_id,
        cases.person_id,
        index_day,
        first_day,
        position - {{ sort_day }} + {{ lowest }} as lowest,
        position - {{ sort_day }} + {{ highest }} as highest,
        hash(hash(cases.person_id::varchar, index_day, {{ seed | bind }}::bigint, {{ role }})) as luck
    from cases
    join control_pool using (person_id)
    where outcome = {{ outcome }} and dropped_by is null {{ "and nested_from <= index_day" if is_nested }}
),

lower_ranks as (
    select lowest, first_rank
    from (select distinct lowest from ranged) asof join positions on lowest <= position
),

upper_ranks as (
    select highest, last_rank
    from (select distinct highest from ranged) asof join positions on highest >= position
)

select
    case_id, person_id, index_day, first_day, first_rank, luck,
    last_rank - first_rank + 1 as size,
    ceil(sqrt(size))::ubigint as side,
    {{ per_case | bind }}::integer as missing
from ranged join lower_ranks using (lowest) join upper_ranks using (highest)
where last_rank >= first_rank
