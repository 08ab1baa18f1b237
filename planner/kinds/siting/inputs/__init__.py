"""A siting study's network, loads, plants and prices as arrays."""
