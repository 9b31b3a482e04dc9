"""Safe boxes for a study with nothing to redispatch, proven on its circuit with no solver."""
