"""Small rewrites of a model, each of which declares what it guarantees."""
