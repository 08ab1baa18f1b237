"""The OPF's equations in Pyomo, solved by Ipopt."""
