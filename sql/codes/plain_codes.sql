-- One row per spelling, with the plain code that it is compared as.
-- Reads: spellings, sources, code_entries.
with spelled as (
    select distinct source, spelling, plain_code(spelling, is_exact) as plain_code,
        regexp_extract(spelling, '^([1-9]\d{0,2})\.0$', 1) as whole_number
    from spellings join sources using (source)
),

-- 410.0 is a code of its own in ICD-9. It is 410 only in a table where no code has any other decimal,
-- and then only if 410 occurs or is listed, and 4100 is not.
with_decimals as (
    select distinct source from spelled where regexp_matches(spelling, '[A-Za-z].*\.|\d\.\d*[1-9]')
),

listed as (
    select replace(trim(first_code), '.', '') as code from code_entries
)

select
    source,
    spelling,
    case
        when whole_number <> ''
            and source not in (from with_decimals)
            and whole_number || '0' not in (from listed)
            and whole_number in (from listed union all select spelling from spelled)
            then whole_number
        else plain_code
    end as plain_code
from spelled
