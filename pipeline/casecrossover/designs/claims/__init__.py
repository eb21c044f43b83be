"""Internal: the claims design, from dispensings and events to period counts."""
