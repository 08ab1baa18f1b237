"""The daily strategy of a hybrid AC/DC microgrid."""
