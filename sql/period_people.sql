-- One row per person of a person-period table. The reference period is the event's, or else the latest.
-- Times that set as many bits as there are periods are distinct; other people get an exact check later.
select
    person_id,
    count(*)::integer as periods,
    sum(event)::integer as events,
    count(fault) > 0 as has_fault,
    bit_count(bit_or(1::uhugeint << ({{ "time" if whole_times else "floor(time)::hugeint" }} & 127)::uhugeint)::bit) < count(*)
        as may_repeat,
    coalesce(max(case when event = 1 then time end), max(time)) as reference_time,
    avg(time) as mean_time,
    avg(time::double * time) - mean_time * mean_time as variance,
    {% for name in groups %}
    arg_max({{ name }}, (event, time)) as {{ name }},
    {% endfor %}
from {{ rows }}
group by person_id
