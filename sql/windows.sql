-- One row per window of periods: a case's, or one of a reference group that takes the case's date.
-- `role` is one bit of `serves`, which marks every trend control that the window takes part in.
with included as (
    select rowid as case_id, * exclude (dropped_by) from cases where dropped_by is null
),

{% if self_shift %}
moved_back as (
    select * from included
    {% if has_spells %}
    semi join spells
        on spells.person_id = included.person_id
        and spells.start_date <= first_day - {{ self_shift | bind }}
        and spells.end_date >= index_day - {{ self_shift | bind }}
    {% endif %}
),

{% endif %}
windows as (
    select
        *,
        {{ roles.case }} as role,
        {{ roles.case }}
        {% for group in drawn %}
        + {{ roles[group] }} * (case_id in (select case_id from {{ group }}))::integer
        {% endfor %}
        {% if self_shift %}
        + {{ roles["self"] }} * (case_id in (select case_id from moved_back))::integer
        {% endif %}
        as serves,
        case_id as place
    from included
    {% for group in drawn %}
    union all
    select
        included.* replace ({{ group }}.person_id as person_id),
        {{ roles[group] }}, {{ roles[group] }}, {{ group }}.rowid
    from included join {{ group }} using (case_id)
    {% endfor %}
    {% if self_shift %}
    union all
    select
        * replace (index_day - {{ self_shift | bind }} as index_day,
            first_day - {{ self_shift | bind }} as first_day),
        {{ roles["self"] }}, {{ roles["self"] }}, case_id
    from moved_back
    {% endif %}
)

select
    {{ "place * 16 + role" if drawn or self_shift else "place" }} as window_id,
    * exclude (case_id, place) replace (role::tinyint as role, serves::tinyint as serves)
from windows
