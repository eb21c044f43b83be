"""Internal: the SQL stages, one per file."""
