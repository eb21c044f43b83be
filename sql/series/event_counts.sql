-- One row per location, day and combination of subgroup levels, with its rows and its events of each outcome.
-- A row is one event, unless the table has a count. An outcome with a code list takes the rows in that list.
-- `unknown_0` says that a row of outcome 0 has a blank count, so that the day's total is not known.
-- Reads: the events table, list_codes.   Given: the code list of each outcome, if it has one.
with events as (
    select
        {{ "location" if has_location else "''" }} as location,
        date,
        fault is not null as is_faulty,
        {% for name, level in levels.items() %}
        {{ level }} as {{ name }},
        {% endfor %}
        {% for list in lists %}
        {% if list %}
        code in (select code from list_codes where list = {{ list.name | bind }})
        {% if list.where %}
            and list_contains(meets, {{ list.name | bind }})
        {% endif %}
            as is_outcome_{{ loop.index0 }},
        {% else %}
        true as is_outcome_{{ loop.index0 }},
        {% endif %}
        {% endfor %}
        {{ "count" if has_count else "1" }} as events
    from {{ input }}
)

select
    location, date, is_faulty,
    {% for name in levels %}
    {{ name }},
    {% endfor %}
    {% for list in lists %}
    sum(case when is_outcome_{{ loop.index0 }} then events else 0 end)::bigint as events_{{ loop.index0 }},
    bool_or(is_outcome_{{ loop.index0 }} and events is null) as unknown_{{ loop.index0 }},
    {% endfor %}
    sum(events)::bigint as events,
    count(*) as rows
from events
group by all
