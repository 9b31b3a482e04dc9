"""Results as pictures, as text and in notebooks."""
