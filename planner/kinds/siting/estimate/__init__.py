"""How long a siting run will take, for `planner check`. Nothing here bears on what a run does."""
