"""A facility's least bill."""
