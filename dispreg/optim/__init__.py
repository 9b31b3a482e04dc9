"""Optimisation models, polytopes, solvers and projection. This layer knows nothing of power systems."""
