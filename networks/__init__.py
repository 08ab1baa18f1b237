"""pandapower in, frozen arrays out. Private: use the names in `planner.__all__`."""
