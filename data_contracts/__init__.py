"""Internal: the contract of each input and output table."""
