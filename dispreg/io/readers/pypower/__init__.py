"""PYPOWER cases, read as data: their syntax tree is followed, and nothing is imported or run."""
