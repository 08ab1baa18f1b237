"""The controls, limits and solutions that both engines share."""
