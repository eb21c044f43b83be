"""Internal: the results folder, and everything made from it. `Results` and `load` are exported."""
