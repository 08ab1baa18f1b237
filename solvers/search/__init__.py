"""Metaheuristics. They know nothing of batteries."""
