-- One row per location, day and combination of subgroup columns, with its number of events.
select
    {{ "location" if has_location else "''" }} as location,
    date,
    fault is not null as is_faulty,
    {% for name, label in labels.items() %}
    {{ label }} as {{ name }},
    {% endfor %}
    count(*) as events
from {{ rows }}
group by all
