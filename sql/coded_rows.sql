-- One row per input row that matches a code list of an outcome, with a flag for each list.
select
    person_id, date, fault,
    {% for name in kept %}{{ name }}, {% endfor %}

    {% for condition in conditions %}
    {{ condition }} as matches_{{ loop.index0 }},
    {% endfor %}
from {{ rows }}
where {{ scope }}
