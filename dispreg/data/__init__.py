"""Immutable, validated descriptions of networks and studies, in users' units."""
