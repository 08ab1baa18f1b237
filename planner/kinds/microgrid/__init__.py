"""The battery size for a microgrid with demand response."""
