"""Relaxations of the port model: a Taylor polynomial in the inputs, with a proven bound on its error."""
