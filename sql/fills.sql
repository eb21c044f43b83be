-- One row per input row that could affect the result: a study code, a person with a window, and a
-- supply that may reach into it. A faulty row is kept unless it is dated after the last index day.
{% from "macros.sql" import stated_supply %}
with people as (
    select
        person_id,
        {% if ids_differ %}
        case when try_cast(person_id as bigint)::varchar = person_id then person_id::bigint end as id,
        {% else %}
        person_id as id,
        {% endif %}
        {% if one_window_each %}
        first_day - {{ lookback | bind }} as first_day,
        index_day as last_day
    from {{ windows }}
        {% else %}
        min(first_day) - {{ lookback | bind }} as first_day,
        max(index_day) as last_day
    from {{ windows }}
    group by person_id
        {% endif %}
    {% if text_ids %}
    union all
    select null, '', -2000000000, 2000000000
    {% endif %}
),

coded as not materialized (
    select
        *,
        case
            when fault is not null then 2000000000
            {% if longest_supply %}
            else date + greatest({{ stated_supply(fields, units_per_day | bind) }}, {{ longest_supply | bind }})
            {% else %}
            else date + {{ stated_supply(fields, units_per_day | bind) }}
            {% endif %}
        end as reaches
    from {{ rows }}
    where {{ scope }}
)

select {{ "people" if ids_differ else "coded" }}.person_id, {{ columns }}
from coded
join people
    on id = {{ "coalesce(coded.person_id, '')" if text_ids else "coded.person_id" }}
    and coalesce(date, -2000000000) <= last_day
    and reaches >= first_day
{% if not text_ids %}
union all
select null, {{ columns }} from coded where person_id is null
{% endif %}
