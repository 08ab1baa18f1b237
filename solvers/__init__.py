"""Arrays in, arrays out. Private: use the names in `planner.__all__`."""
