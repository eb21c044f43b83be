-- One row per code as it is spelled in one input table, with its number of rows.
-- Codes are few and rows are many, so the lists are matched against these, once.
-- Reads: the tally of one input table.   Given: what parts the codes, if a cell can hold several.
select source, {% if separator %}unnest(string_split(code, $separator)){% else %}code{% endif %} as spelling, meets, rows
from (select source, code, meets, sum(rows)::bigint as rows from {{ tally }} where skipped_because is null group by all)
