"""Internal: the study file as typed models. `Study` is exported from `casecrossover`."""
