"""What all solvers may use: how a solve ended, and the bridge to Ipopt."""
