-- One row per location, day and combination of subgroup levels, with its rows and its events of each outcome.
-- A row is one event, unless the table has a count. An outcome with a code list takes the rows in that list.
-- `unknown_0` says that a row of outcome 0 has a blank count, so that the day's total is not known.
-- Reads: the events table, list_codes.   Given: the code list of each outcome, if it has one.
{% set events = "sum(count)" if has_count else "count(*)" %}
with marked as (
    select
        *,
        {% for list in lists %}
        {% if list %}
        code in (select code from list_codes where list = {{ list.name | bind }})
        {% if list.where %}
            and list_contains(meets, {{ list.name | bind }})
        {% endif %}
            as is_outcome_{{ loop.index0 }},
        {% endif %}
        {% endfor %}
    from {{ input }}
)

select
    {{ "location" if has_location else "''" }} as location,
    date,
    fault is not null as is_faulty,
    {% for name, level in levels.items() %}
    {{ level }} as {{ name }},
    {% endfor %}
    {% for list in lists %}
    {% set of_outcome = " filter (where is_outcome_%d)" % loop.index0 if list else "" %}
    coalesce({{ events }}{{ of_outcome }}, 0)::bigint as events_{{ loop.index0 }},
    {% if has_count %}
    count(*){{ of_outcome }} > count(count){{ of_outcome }} as unknown_{{ loop.index0 }},
    {% endif %}
    {% endfor %}
    coalesce({{ events }}, 0)::bigint as events,
    count(*) as rows
from marked
group by all
