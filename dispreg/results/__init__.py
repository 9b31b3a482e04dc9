"""Results that can be queried, saved and drawn."""
