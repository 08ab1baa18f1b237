"""The AC optimal power flow: its defining Pyomo model, and the batch engine that solves it fast."""
