"""Internal: a reader for each format. Each gives a file that DuckDB can scan, and its columns."""

from casecrossover.ingest.formats.versions import reader_versions

__all__ = ["reader_versions"]
