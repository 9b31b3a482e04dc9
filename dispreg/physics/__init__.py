"""A study's equations: what every formulation shares, and each one's own."""
