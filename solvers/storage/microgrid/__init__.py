"""The least-cost day of a microgrid with demand response."""
