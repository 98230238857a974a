"""What exists on a trade date: reference data, series, assignments and the schedule."""
