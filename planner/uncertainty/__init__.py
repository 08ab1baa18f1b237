"""The one uncertainty engine: distributions to points and weights, and results at those points to statistics."""
