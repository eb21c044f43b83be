-- One row per person who might serve as a control for one outcome, ranked so that the people who
-- match a case are a run of ranks.
with first_events as (
    select person_id, min(day) as first_event from event_days where outcome = {{ outcome }} group by person_id
),

strata as (
    select *, row_number() over (order by {{ match | join(", ") or "1" }}) as stratum
    from (
        select distinct 1 as everyone{% for name in match %}, {{ name }}{% endfor %} from {{ persons }}
    )
),

candidates as (
    select
        persons.*,
        first_event,
        stratum * 100000000 + {{ sort_day }} as position,
        {{ "nested_from" if is_nested }}
    from {{ persons }} as persons
    join strata on true{% for name in match %} and strata.{{ name }} = persons.{{ name }}{% endfor %}

    {{ "join" if cases_only else "left join" }} first_events using (person_id)
    {% if is_nested %}
    join nest using (person_id)
    {% endif %}
)

select
    * exclude (ranked_before{% for name in match %}, {{ name }}{% endfor %}),
    ranked_before + row_number() over (partition by position order by hash(person_id::varchar)) as rank
from candidates
join (
    select position, (sum(count(*)) over (order by position) - count(*))::bigint as ranked_before
    from candidates
    group by position
) using (position)
