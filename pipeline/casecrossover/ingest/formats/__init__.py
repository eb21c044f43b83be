"""Internal: a reader for each format. Each gives a file that DuckDB can scan, and its columns."""

from casecrossover.ingest.formats.keys import idle_keys
from casecrossover.ingest.formats.versions import reader_versions

__all__ = ["idle_keys", "reader_versions"]
