"""The battery size for a hybrid AC/DC microgrid."""
