"""The vector type that holds several problems at once, and the compiler's options."""
