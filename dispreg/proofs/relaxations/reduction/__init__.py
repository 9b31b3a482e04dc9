"""Shrinks the branch flow model by linearising most branches, with proven error. See docs/method/reduction.md."""
