-- One row per change in the number of windows that are exposed, or observed, from one shown period to the
-- next one back. Every `stride`th period is shown, so that the cost does not grow with their number.
-- A null exposure stands for all analyses.
-- Reads: exposed_runs, schemes and, where windows differ in their periods, window_periods and excluded.
-- Given: each scheme's stride.
with runs as not materialized (
    select exposure, outcome, scheme, role, period, periods, 1 as exposed, 0 as observed from exposed_runs
    {% if has_gaps %}
    union all
    select null, outcome, scheme, role, period, kept.periods, 0, 1 from window_periods as kept join windows using (window_id)
    union all
    select exposure, outcome, scheme, role, period, kept.periods, 0, -1
    from window_periods as kept join windows using (window_id) join excluded using (window_id)
    {% endif %}
),

totals as (
    select
        exposure, outcome, scheme, role, period, period + periods as past,
        sum(exposed)::bigint as exposed, sum(observed)::bigint as observed
    from runs
    where role <> 'own_event'
    group by all
)

select exposure, outcome, scheme, role::varchar as role, (edge + stride - 1) // stride as shown,
    sum(sign * exposed)::bigint as exposed, sum(sign * observed)::bigint as observed
from (select *, unnest([period, past]) as edge, unnest([1, -1]) as sign from totals)
join (select scheme, $strides[scheme + 1] as stride from schemes) using (scheme)
group by all
