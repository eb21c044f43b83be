-- One row per combination of values in the columns that a `where` names, and per reason to skip a row.
-- Reads: one input table, with the rows that are otherwise skipped.
select skipped_because, count(*) as rows{% for field in fields %}, {{ field }}{% endfor %}

from {{ rows }}
group by all
