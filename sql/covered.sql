-- One row per dispensing that covers new days, per person and track: the days that it adds.
-- The pieces of a track never overlap. A piece opens an episode unless it joins the one before.
{% from "macros.sql" import stated_supply, unreversed %}
with supplied as not materialized (
    {% for source in sources %}
    select
        person_id, track, date, stockpile, grace_days, shares_queue,
        is_own {{ "and (min_dose is null or dose >= min_dose)" if "dose" in source.fields }} as counts,
        coalesce(supply_days, {{ stated_supply(source.fields, "units_per_day") }}, default_supply_days) as supply
    from {{ unreversed(source.rows, source.fields) if source.has_reversals else source.rows }} as fills
    join {{ source.tracks }} as tracks on tracks.code = coalesce(fills.code, '')
    {{ "union all" if not loop.last }}
    {% endfor %}
),

{% if stockpiles %}
-- A stockpiled supply ends at the latest of: each earlier date, plus all that was dispensed since.
-- All levels of a drug wait in one queue. Of those dispensed on one day, the highest is taken first.
running as (
    select
        *,
        sum(supply) over (
            partition by person_id, track order by date, {{ "counts desc, " if shares_queues }}supply
            rows unbounded preceding
        )::bigint - supply as earlier_supply
    from supplied
    where stockpile
),

stocked as (
    select
        *,
        earlier_supply - 1 + max(date - earlier_supply) over (
            partition by person_id, track order by earlier_supply
            rows between unbounded preceding and 1 preceding
        ) as runs_out
    from running
),

{% endif %}
overlapping as (
    select person_id, track, date, supply, grace_days from supplied where counts and not stockpile
    {% if shares_queues %}
    union all  -- a level's own supplies, from the day that their turn comes
    select person_id, track, greatest(date, runs_out + 1), supply, grace_days
    from stocked
    where counts and shares_queue
    {% endif %}
),

extended as (
    {% if stockpiles %}
    select
        person_id, track, date,
        greatest(date, runs_out + 1) + supply - 1 + grace_days as last_day,
        runs_out + grace_days as covered_before
    from stocked
    {{ "where not shares_queue" if shares_queues }}
    {{ "union all" if overlaps or shares_queues }}
    {% endif %}
    {% if overlaps or shares_queues or not stockpiles %}
    select
        person_id, track, date,
        date + supply - 1 + grace_days as last_day,
        max(date + supply - 1 + grace_days) over (
            partition by person_id, track order by date, supply
            rows between unbounded preceding and 1 preceding
        ) as covered_before
    from overlapping
    {% endif %}
),

pieces as (
    select
        person_id, track,
        greatest(date, covered_before + 1) as first_day,
        last_day,
        date - covered_before - 1 as days_free  -- null before the first episode
    from extended
    where covered_before is null or last_day > covered_before
)

{% if new_use %}
-- A track of new use keeps the first days of each episode only.
select * exclude (new_use_days, opened) replace (least(last_day, opened + new_use_days - 1) as last_day)
from (
    select
        *,
        max(first_day) filter (where coalesce(days_free > 0, true))
            over (partition by person_id, track order by first_day rows unbounded preceding) as opened
    from pieces left join {{ new_use }} using (track)
)
where new_use_days is null or first_day < opened + new_use_days
{% else %}
select * from pieces
{% endif %}
