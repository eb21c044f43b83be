-- One row per person with no faulty row. Dropping a row alone could turn a case into a time control.
select
    rowid as window_id,
    0::smallint as outcome,
    0::smallint as scheme,
    case when events = 1 then {{ roles.case }} else {{ roles.time_controls }} end::tinyint as role,
    (role | {{ roles.time_controls }})::tinyint as serves,
    person_id,
    {{ "reference_time" if has_time else "null::integer" }} as index_day,
    {% for name in groups %}{{ name }}, {% endfor %}

    periods, reference_time, mean_time, variance
from period_people
where not has_fault and events <= 1
{% if may_repeat %}
    and person_id not in (
        select person_id
        from {{ rows }} semi join (from period_people where may_repeat) using (person_id)
        group by person_id, time
        having count(*) > 1
    )
{% endif %}
