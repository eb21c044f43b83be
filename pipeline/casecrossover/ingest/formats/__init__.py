"""Internal: a reader for each format. Each gives a file that DuckDB can scan, and its columns."""
