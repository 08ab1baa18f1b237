"""The tables, sentences and files of a siting result."""
