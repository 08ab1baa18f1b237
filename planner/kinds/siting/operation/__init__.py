"""Years of operation: what a given set of assets costs to run, and whether it keeps the limits."""
