"""Time-series files to typical days."""
