-- One row per id, as it is written, that the store has not met before: with its number, and tidied.
-- The ids are taken in parts, as DuckDB cannot find the distinct ones among more rows than its memory allows.
-- Reads: the ids of some rows, known_people.   Given: how an id is tidied, and which part of how many.
with unknown as (
    select distinct written
    from (from ({{ ids | join("\n        union all ") }}) where written is not null and hash(written) % $parts = $part)
    anti join (from known_people where hash(written) % $parts = $part) using (written)
)

select signed(number_of(written), person_id) as person, person_id, written
from (select written, {{ tidied }} as person_id from unknown)
