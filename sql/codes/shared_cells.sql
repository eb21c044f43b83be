-- Adds to list_codes the rows of a table with several codes in a row. Any one of them can match.
-- Reads: one input table, list_spellings.   Given: what parts the codes.
insert into list_codes
select distinct list, source, code, plain_code, where_of
from (select source, code, unnest(string_split(code, $separator)) as spelling from {{ input }})
join list_spellings using (source, spelling)
