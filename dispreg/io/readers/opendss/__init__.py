"""OpenDSS scripts, read by the engine of DSS-Extensions."""
