-- One row per row of the series, with its fault if it has one. A series with no location has the location ''.
-- Reads: the series table.
select {{ "'' as location, " if not has_location }}* from {{ input }}
