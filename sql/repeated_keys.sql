-- One row per readable row whose key another row has too.
select * from readable qualify count(*) over (partition by {{ keys | join(", ") }}) > 1
