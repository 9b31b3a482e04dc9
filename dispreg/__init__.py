"""Dispatchable regions of distribution networks. The public names are listed in ``__init__.pyi``."""

import importlib
import sys

import lazy_loader

from dispreg.base.former_paths import MOVED, FormerPaths

sys.meta_path.insert(0, FormerPaths)  # first, or a moved folder's files would be loaded a second time
_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    return importlib.import_module(f"dispreg.{name}") if name in MOVED else _public(name)
