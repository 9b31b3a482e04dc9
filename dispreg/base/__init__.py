"""What every layer uses: errors, notes, files and array types."""
