"""Tools for testing relaxations, backends and code that uses dispreg. All but `check_backend` need Hypothesis."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
