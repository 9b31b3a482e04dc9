"""Questions asked of a study and its regions."""
