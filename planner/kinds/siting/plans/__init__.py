"""Which plans there are, and what each costs over the horizon."""
