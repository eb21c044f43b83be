"""Internal: the person_periods design, from a long table to patterns."""
