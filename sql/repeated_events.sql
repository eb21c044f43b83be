-- One row per event row of a person who has several.
select * from readable where event = 1 qualify count(*) over (partition by person_id) > 1
