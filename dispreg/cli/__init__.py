"""The ``dispreg`` command."""

from dispreg.cli.app import main

__all__ = ["main"]
