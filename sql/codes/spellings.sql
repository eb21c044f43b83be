-- One row per code as it is spelled in one input table, with its number of rows.
-- Codes are few and rows are many, so the lists are matched against these, once.
-- Reads: one input table.   Given: what parts the codes, if a cell can hold several.
select source, {% if separator %}unnest(string_split(code, $separator)){% else %}code{% endif %} as spelling, meets, rows
from (select source, code, meets, count(*) as rows from {{ input }} group by all)
