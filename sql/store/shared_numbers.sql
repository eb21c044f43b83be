-- Gives another number to each new id whose number a different id has too.
-- Reads: new_people, known_people.   Given: the attempt, from 1.
update new_people
set person = signed(number_of(written || ' ' || $attempt), person_id)
where person in (
    select person
    from (
        select person from new_people
        union all
        select person from known_people semi join new_people using (person)
    )
    group by person
    having count(*) > 1
)
