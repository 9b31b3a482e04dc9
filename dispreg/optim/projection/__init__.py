"""Adaptive constraint generation (Ad-CG): the projection of a convex model on a few of its columns."""
