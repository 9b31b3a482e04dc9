"""Results written back in another tool's form."""
