"""The study file as validated models."""
