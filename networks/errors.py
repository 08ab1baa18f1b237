"""The error for a network that cannot be used."""


class NetworkError(ValueError):
    """Names the element or line at fault and the cure. The caller adds the file."""
