"""Labelled sparse blocks of variables, rows and cones. This layer knows nothing of power systems."""
