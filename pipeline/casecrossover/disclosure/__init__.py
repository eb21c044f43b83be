"""Internal: all that decides what may leave a secure environment."""
