-- One row per reversal that finds no dispensing left to cancel.
{% from "macros.sql" import is_reversal, reversal_key %}
select * from readable
semi join (select person_id, date from readable where {{ is_reversal(fields) }}) using (person_id, date)
window alike as (partition by {{ reversal_key(fields) }})
qualify {{ is_reversal(fields) }}
    and row_number() over (alike order by {{ is_reversal(fields) }} desc)
        > count(*) filter (where not {{ is_reversal(fields) }}) over alike
