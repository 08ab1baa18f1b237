"""The tables, sentences and audit of a siting result."""
