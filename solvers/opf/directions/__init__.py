"""Whether each battery charges or discharges, where doing both at once would pay."""
