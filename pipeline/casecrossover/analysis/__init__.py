"""Internal: from each analysis's samples to the rows of the estimates and diagnostics tables."""
