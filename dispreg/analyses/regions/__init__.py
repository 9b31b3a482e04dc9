"""The calls that take a study to a model, a region or an enclosure."""
