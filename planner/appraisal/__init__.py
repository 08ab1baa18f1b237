"""Cash flows, life-cycle cost, decision criteria and sensitivity."""
