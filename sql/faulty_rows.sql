-- One row per input row that breaks a rule: alone, or together with other rows.
with numbered as not materialized (
    select * from {{ rows }} where {{ scope }}
),

readable as not materialized (
    select * from numbered where fault is null
)

select * from numbered where fault is not null
{% for fault, selection in selections.items() %}
union all by name
select * replace ({{ fault }} as fault) from (
{{ selection }}
)
{% endfor %}
