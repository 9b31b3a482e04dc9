"""Results that show themselves in a notebook."""

from dispreg.presentation.notebook.views import as_html

__all__ = ["as_html"]
