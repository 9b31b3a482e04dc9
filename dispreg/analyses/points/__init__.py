"""Questions answered on the exact AC equations."""
