"""Hosting capacity: how much more generation or load each bus can take."""
