-- One row per code list and spelling that is in it: matched by an entry, and by no exclusion.
-- A list with no entry takes every spelling. Of a row with several codes, an empty cell is not one.
-- Reads: code_matches, code_lists, plain_codes, sources.
with matched as (
    select list, source, spelling from code_matches where not is_exclusion
    union
    select list, source, spelling
    from code_lists join plain_codes using (source) join sources using (source)
    where takes_all and not (has_exclusions and separator is not null and is_blank(spelling))
    except
    select list, source, spelling from code_matches where is_exclusion
)

select list, source, spelling, plain_code, where_of
from matched join plain_codes using (source, spelling) join code_lists using (list, source)
