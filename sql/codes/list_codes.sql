-- One row per code list and value of `code` in the input that puts a row in the list.
-- If `where_of` is not null, the row must also meet the `where` of that name.
-- Reads: list_spellings, sources. Tables with several codes in a row are added by shared_cells.
select list, source, spelling as code, plain_code, where_of
from list_spellings join sources using (source)
where separator is null
