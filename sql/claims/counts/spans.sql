-- One row per piece, window and grid that it reaches into. `near` and `far` are the piece's last and first
-- day within the grid, as days before the grid's latest day. So day n lies in the grid's period n // length.
-- Where a person can have any number of events, time is cut into blocks, so that a piece is not compared with all
-- their windows. A window lies in the block of its last day, and a piece in each block whose windows it could reach.
-- Reads: pieces of covered days, or amounts; windows; grids.
-- Given: whether each window names the `own_track` that it needs, and whether people repeat.
{% if people_repeat %}
with blocks as materialized (
    select
        max(last_day - first_day) as longest, greatest(4 * longest, 32) as days,
        min(last_day) as earliest, max(last_day) as latest
    from windows
),

in_blocks as not materialized (
    select
        pieces.*,
        unnest(generate_series(greatest(first_day, earliest) // days, least(last_day + longest, latest) // days)) as block
    from {{ pieces }} as pieces cross join blocks
)

{% set pieces = "in_blocks" %}
{% set windows = "(select windows.*, last_day // days as block from " ~ windows ~ " as windows cross join blocks)" %}
{% endif %}
select * from (
    select
        window_id, outcome, scheme, role, track, grid, first_period, length, days_needed, {{ amount }} as amount,
        index_day - lag_days - origin - case when first_period > 0 then shift else 0 end as latest_day,
        greatest(latest_day - pieces.last_day, 0)::integer as near,
        least(latest_day - pieces.first_day, grids.periods * length - 1)::integer as far
    from {{ pieces }} as pieces
    join {{ windows }}{{ ' as windows' if windows != 'windows' }}
        on windows.person_id = pieces.person_id
        {% if people_repeat %}
        and windows.block = pieces.block
        {% endif %}
        {% if by_track %}
        and own_track = track
        {% endif %}
        and pieces.first_day <= windows.last_day
        and pieces.last_day >= windows.first_day
    join grids using (scheme)
)
-- That is, near <= far. DuckDB would move so plain a test into the join, and then work both out twice.
where (far - near + length) // length > 0
