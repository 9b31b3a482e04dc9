"""The relaxations that hold for the branch flow model only."""
