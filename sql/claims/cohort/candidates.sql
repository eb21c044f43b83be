-- One row per scheme and event that is left after the washout: a person's first such event, or all.
-- So a first event is not a first ever: earlier ones may have been washed out.
-- The window runs from `first_day`, on which the earliest period begins, to `last_day`, which is the index
-- day unless a period lies after it. `shift` moves a control period that is drawn at random.
-- Reads: event_days, washed_out, outcomes, schemes.   Given: seed, and whether any outcome takes all events.
with events as (
    select
        outcome, person_id, min(day) as index_day,
        {% for name in levels %}
        arg_min({{ name }}, day) as {{ name }},
        {% endfor %}
    from event_days
    anti join washed_out using (outcome, person_id, day)
    join outcomes using (outcome)
    group by outcome, person_id{{ ", case when occurrence = 'all' then day end" if people_repeat }}
),

placed as (
    select
        events.*, scheme, days_back, days_ahead,
        case when shifts > 1
            then least_shift + luck(person_id, index_day, $seed, shifts)
            else 0
        end as shift
    from events cross join schemes
)

select
    * exclude (days_back, days_ahead),
    index_day - days_back - shift as first_day,
    index_day + days_ahead as last_day
from placed
