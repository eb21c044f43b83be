-- Not a table: the functions with which a store numbers ids.

-- A number that follows from the id, so that no row has to be looked up. It is never negative.
create or replace macro number_of(written) as
    case when written is not null then (hash(written) >> 1)::bigint end;

-- An id that cannot be read has a negative number.
create or replace macro signed(number, person_id) as case when person_id is null then -1 - number else number end;
