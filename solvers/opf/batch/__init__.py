"""The OPF compiled, many problems at a time."""
