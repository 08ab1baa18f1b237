"""What every package of the planner may use: errors, text, units, time zones and progress."""
