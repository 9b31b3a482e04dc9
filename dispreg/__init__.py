"""Dispatchable regions of distribution networks. The public names are listed in ``__init__.pyi``."""

import sys

import lazy_loader

from dispreg.base.former_paths import FormerPaths

sys.meta_path.insert(0, FormerPaths)  # first, or a moved folder's files would be loaded a second time
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
