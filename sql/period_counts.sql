-- One row per window and exposure with an exposed period: x, m1, T, and two contrasts of exposure
-- with time before the index date, for the trend test.
with counted as (
    select
        window_id,
        exposure,
        min(period) = 0 as exposed,
        sum(periods)::integer as exposed_periods,
        sum(periods * mean_days_before) as days,
        sum(periods * (
            mean_days_before * mean_days_before + (periods::double * periods - 1) * length * length / 12
        )) as square_days
    from {{ runs }}
    group by window_id, exposure
    {% if has_covariates %}
    union all by name  -- the never exposed, if their covariates change
    select distinct window_id, exposure, false as exposed, 0 as exposed_periods, 0 as days, 0 as square_days
    from state_runs anti join {{ runs }} using (window_id, exposure)
    {% endif %}
)

select
    exposure, windows.* exclude (first_day), exposed, exposed_periods, periods,
    exposed_periods * mean_days - days as slope,
    square_days - 2 * mean_days * days + exposed_periods * (mean_days * mean_days - variance) as curve
from counted
join windows using (window_id)
join {{ schemes }} as schemes using (scheme)
