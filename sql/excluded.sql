-- One row per window and exposure that a rule about the exposure itself drops, with that rule.
-- Each window is judged on its own date, so that a reference group is selected as the cases are.
with openings as (
    select covered.person_id, exposure, first_day, days_free
    from covered join {{ base_tracks }} using (track)
    where coalesce(days_free > 0, true)
),

{% if new_user_days %}
new_users as (
    select person_id, exposure, min(first_day) as new_since
    from openings
    {% if spells %}
    semi join {{ spells }} as spells
        on spells.person_id = openings.person_id
        and spells.start_date <= first_day - {{ new_user_days | bind }}
        and spells.end_date >= first_day - 1
    {% endif %}
    where coalesce(days_free >= {{ new_user_days | bind }}, true)
    group by all
),

{% endif %}
judged as (
    select
        window_id,
        exposures.exposure,
        case
            {% if new_user_days %}
            when not coalesce(new_since <= index_day, false) then 0
            {% endif %}
            {% if exclude_start %}
            when openings.first_day is not null then 1
            {% endif %}
        end as excluded_by
    from windows
    cross join (select exposure from {{ base_tracks }}) as exposures
    {% if new_user_days %}
    left join new_users on new_users.person_id = windows.person_id and new_users.exposure = exposures.exposure
    {% endif %}
    {% if exclude_start %}
    left join openings
        on openings.person_id = windows.person_id
        and openings.exposure = exposures.exposure
        and openings.first_day = index_day
    {% endif %}
)

select * from judged where excluded_by is not null
