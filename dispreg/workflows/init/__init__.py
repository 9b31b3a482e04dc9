"""The study that `dispreg init` writes for a network."""
