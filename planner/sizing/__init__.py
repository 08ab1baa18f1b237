"""Studies that size a battery at a single site."""
