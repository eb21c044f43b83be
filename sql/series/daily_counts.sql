-- One row per listed day and combination of subgroup labels that has events of one outcome.
-- `events` is null where a count is blank, which leaves the day out.
-- Reads: events_by_day or, if the series has the counts, calendar.   Given: the outcome's column there.
with counts as (
    {% if has_events %}
    select *, {{ unknown }} as is_unknown from events_by_day where lost_because is null
    {% else %}
    select *, {{ count }} is null as is_unknown from calendar where is_listed
    {% endif %}
)

select
    row,
    {% for label in labels %}
    {{ label }} as group_{{ loop.index0 }},
    {% endfor %}
    case when not bool_or(is_unknown) then sum({{ count }})::double end as events
from counts
where {{ count }} > 0 or is_unknown
group by all
