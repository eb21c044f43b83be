-- One row per entry of a code list and spelling that it matches. A prefix or a range matches no blank.
-- Reads: code_entries, code_lists, sources, plain_codes.
with entries as (
    select
        list, source, entry, kind, is_exclusion,
        plain_code(first_code, is_exact) as first_code,
        plain_code(last_code, is_exact) as last_code
    from code_entries join code_lists using (list) join sources using (source)
),

beginnings as (
    select source, spelling, left(plain_code, letters) as beginning
    from plain_codes
    join (select distinct source, length(first_code) as letters from entries where kind = 'prefix') using (source)
    where length(plain_code) >= letters and not is_blank(spelling)
)

select list, entries.source, entry, spelling, is_exclusion
from entries join plain_codes on plain_codes.source = entries.source and plain_code = first_code
where kind = 'code'
union
select list, entries.source, entry, spelling, is_exclusion
from entries join beginnings on beginnings.source = entries.source and beginning = first_code
where kind = 'prefix'
union
select list, entries.source, entry, spelling, is_exclusion
from entries join plain_codes using (source)
where kind = 'range'
    and plain_code >= first_code
    and left(plain_code, length(last_code)) <= last_code
    and not is_blank(spelling)
