-- One row per kind of window, with how many there are. With rules about the exposure, per exposure too.
select
    {{ "exposure, excluded_by," if exposures }}
    outcome, scheme, role, serves,
    {% for name in groups %}{{ name }}, {% endfor %}

    count(*) as count
from windows
{% if exposures %}
cross join (select exposure from {{ exposures }})
left join excluded using (window_id, exposure)
{% endif %}
group by all
