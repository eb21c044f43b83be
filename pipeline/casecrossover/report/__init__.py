"""Internal: the report: its words and its plots."""
