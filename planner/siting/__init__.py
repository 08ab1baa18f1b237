"""Siting studies: alternatives, futures and the cost matrix on a network."""
