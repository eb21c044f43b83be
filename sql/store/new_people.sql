-- One row per id, as it is written, that the store has not met before: with its number, and tidied.
-- Reads: the ids of some rows, known_people.   Given: how an id is tidied.
with unknown as (
    select written
    from (select distinct written from ({{ ids | join("\n        union all ") }}) where written is not null)
    anti join known_people using (written)
)

select signed(number_of(written), person_id) as person, person_id, written
from (select written, {{ tidied }} as person_id from unknown)
