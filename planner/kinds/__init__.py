"""One package for each kind of study. Each has its study file, its run and its report."""
