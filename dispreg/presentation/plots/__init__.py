"""Pictures of results. matplotlib is imported only when one is drawn, and its global state is left alone."""
