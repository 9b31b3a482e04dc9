"""One computation repeated over a time series or over a study's parameters."""
