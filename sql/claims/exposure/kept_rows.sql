-- The long scan. One row per input row that could affect the result: it has a study code, belongs to a
-- person with a window, and may reach into it. This only saves work: the later stages apply the rules.
-- Rows with a fault, no supply or an implausible date are kept, so that they can be reported.
-- Reads: one input table, narrowed to scanned_codes; people.
-- Given: the least units a day and the longest fixed or default supply of any definition, and how long
-- a row that states no supply is assumed to last.
with wanted as (
    {% if ids_differ %}
    select *, case when try_cast(person_id as bigint)::varchar = person_id then person_id::bigint end as id from people
    {% else %}
    select *, person_id as id from people
    {% endif %}
    {% if text_ids %}
    union all
    select null, -2000000000, 2000000000, ''
    {% endif %}
),

spanned as not materialized (
    select
        *,
        case when date <= $latest_date then date else -2000000000 end as begins,
        case
            when fault is not null or date < $earliest_date then 2000000000
            when stated > 0 then date + greatest(stated, $longest_supply)
            else date + $unstated_supply
        end as reaches
    from (
        select
            *,
            greatest(
                end_date - date + 1,
                abs(days_supply),
                days_of(quantity, packages, least(nullif(units_per_day, 0), $least_units))
            ) as stated
        from {{ input }}
    )
)

select
    source, {{ "wanted" if ids_differ else "spanned" }}.person_id, date, code, meets,
    end_date, days_supply, quantity, packages, units_per_day, dose, fault
from spanned
join wanted
    on id = {{ "coalesce(spanned.person_id, '')" if text_ids else "spanned.person_id" }}
    and begins <= last_day
    and reaches >= first_day
{% if not text_ids %}
union all
select source, null, date, code, meets, end_date, days_supply, quantity, packages, units_per_day, dose, fault
from spanned
where person_id is null
{% endif %}
