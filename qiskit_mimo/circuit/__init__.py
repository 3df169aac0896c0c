"""Gates, schedules and the ansatz."""
