"""The audit of a siting run: the verifier on a sample, and the other engine's second opinion. See docs/audit.md."""
