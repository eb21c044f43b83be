-- One row per change in the number exposed, from one shown period to the next one back.
-- Every `stride`th period is shown, so that the cost does not grow with the number of periods.
with shown as (
    select
        exposure, outcome, scheme, role,
        (period + stride - 1) // stride as first,
        (period + runs.periods + stride - 1) // stride as after_last,
        count(*) as n
    from {{ runs }} as runs join {{ schemes }} using (scheme)
    group by all
)

select exposure, outcome, scheme, role, place, sum(change)::bigint as change
from (select *, unnest([first, after_last]) as place, unnest([n, -n]) as change from shown)
group by all
