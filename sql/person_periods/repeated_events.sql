-- A check: one row per event row of a person, or of a person's set, that has several.
-- Reads: readable.
select * from readable where event = 1 qualify count(*) over (partition by {{ keys | reject("eq", "time") | join(", ") }}) > 1
