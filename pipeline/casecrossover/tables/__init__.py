"""Internal: the tables of the results, each declared once."""
