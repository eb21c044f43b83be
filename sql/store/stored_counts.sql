-- One row per combination of codes, and of values that a `where` looks at, with its number of rows.
-- Rows with no readable date are counted apart, with what stands in its place: a study may skip them.
-- Reads: one piece of a store.   Given: those columns, and the columns and the value of the date.
select
    {% for column in columns %}
    {{ column }},
    {% endfor %}
    {% for column in date_columns if column not in columns %}
    case when {{ day }} is null then {{ column }} end as {{ column }},
    {% endfor %}
    {{ day }} is not null as _is_dated,
    count(*) as _rows
from {{ reader }} as stored
group by all
