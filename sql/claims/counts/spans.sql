-- One row per piece, window and grid that it reaches into. `near` and `far` are the piece's last and first
-- day within the grid, as days before the grid's latest day. So day n lies in the grid's period n // length.
-- Reads: pieces of covered days, or amounts; windows; grids.   Given: whether each window names the `own_track` that it needs.
select * from (
    select
        window_id, outcome, scheme, role, track, grid, first_period, length, days_needed, {{ amount }} as amount,
        index_day - lag_days - origin - case when first_period > 0 then shift else 0 end as latest_day,
        greatest(latest_day - pieces.last_day, 0)::integer as near,
        least(latest_day - pieces.first_day, grids.periods * length - 1)::integer as far
    from {{ pieces }} as pieces
    join {{ windows }}{{ ' as windows' if windows != 'windows' }}
        on windows.person_id = pieces.person_id
        {% if by_track | default(false) %}
        and own_track = track
        {% endif %}
        and pieces.first_day <= windows.last_day
        and pieces.last_day >= windows.first_day
    join grids using (scheme)
)
-- That is, near <= far. DuckDB would move so plain a test into the join, and then work both out twice.
where (far - near + length) // length > 0
