{# What a reversal is, shared by the checks and the pipeline. `fields` are the table's own. #}

{% macro is_reversal(fields) -%}
coalesce(false
{%- for name in ["days_supply", "quantity", "packages"] if name in fields %} or {{ name }} < 0{% endfor %}, false)
{%- endmacro %}

{# A reversal cancels a dispensing that agrees with it in all of these. #}
{% macro reversal_key(fields) -%}
person_id, date
{%- for name in ["code", "end_date"] if name in fields %}, {{ name }}{% endfor %}
{%- for name in ["days_supply", "quantity", "packages"] if name in fields %}, abs({{ name }}){% endfor %}
{%- endmacro %}

{# The rows of `relation` that no reversal cancels. Only the few that share a reversal's day are sorted. #}
{% macro unreversed(relation, fields) -%}
(
    with reversed_days as (
        select distinct person_id, date from {{ relation }} where {{ is_reversal(fields) }}
    )
    select * from {{ relation }} anti join reversed_days using (person_id, date)
    union all
    select * from {{ relation }} semi join reversed_days using (person_id, date)
    window alike as (partition by {{ reversal_key(fields) }})
    qualify not {{ is_reversal(fields) }}
        and row_number() over (alike order by {{ is_reversal(fields) }}{{ ", dose" if "dose" in fields }})
            > count(*) filter (where {{ is_reversal(fields) }}) over alike
)
{%- endmacro %}

{# Days of supply as the row states them, or null. A reversal has the size of what it cancels. #}
{% macro stated_supply(fields, units_per_day) -%}
nullif(coalesce(
    {%- if "end_date" in fields %}end_date - date + 1, {% endif %}
    {%- if "days_supply" in fields %}abs(days_supply), {% endif %}
    {%- if "quantity" in fields -%}
    case when quantity is not null then
        ceil(round(least(abs({{ "coalesce(packages, 1) * " if "packages" in fields }}quantity / {{ units_per_day }}), 1e7), 9))::integer
    end,
    {%- endif %} null::integer), 0)
{%- endmacro %}
