"""Reading users' files, and writing results back in their tools' forms."""
