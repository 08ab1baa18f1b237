"""Checks of a siting result from its folder alone, as an outside reviewer would make them."""
