"""Battery schedules at one site."""
