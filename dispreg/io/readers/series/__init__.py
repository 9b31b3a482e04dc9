"""Tables of values by row: time series and forecast errors."""
