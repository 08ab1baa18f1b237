"""Holding a plant's output constant through a day."""
