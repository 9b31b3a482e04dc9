"""Bounded convex polytopes in a few dimensions."""
