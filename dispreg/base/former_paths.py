"""The import paths of releases 0.1.0 and 0.2.0. Each gives the very module that now stands in its layer."""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

# A longer path stands before one with which it begins.
MOVED = {
    "errors": "base.errors",
    "files": "base.files",
    "text": "base.text",
    "display": "base.display",
    "model": "optim.model",
    "geometry": "optim.geometry",
    "solvers": "optim.solvers",
    "projection": "optim.projection",
    "equations": "physics",
    "relaxations": "proofs.relaxations",
    "formulations": "proofs.formulations",
    "readers": "io.readers",
    "writers": "io.writers",
    "compute": "analyses.regions",
    "analyses.envelopes": "analyses.box_proofs",
    "ac": "analyses.points",
    "plots.summaries": "presentation.summaries",
    "plots.notebook": "presentation.notebook",
    "plots": "presentation.plots",
    "template": "workflows.init",
    "experiments": "workflows.experiments",
    "sweeps": "workflows.sweeps",
}


def _present_path(name: str) -> str | None:
    for former, present in MOVED.items():
        if f"{name}.".startswith(f"dispreg.{former}."):
            return name.replace(f"dispreg.{former}", f"dispreg.{present}", 1)
    return None


class FormerPaths:
    """A finder and loader for ``sys.meta_path``."""

    @classmethod
    def find_spec(cls, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        present = _present_path(name)
        return ModuleSpec(name, cls, loader_state=present) if present and find_spec(present) else None  # type: ignore[arg-type]

    @staticmethod
    def create_module(spec: ModuleSpec) -> None:
        return None

    @staticmethod
    def exec_module(placeholder: ModuleType) -> None:
        """An import gives whatever stands in ``sys.modules`` afterwards."""
        assert placeholder.__spec__ is not None
        sys.modules[placeholder.__name__] = importlib.import_module(placeholder.__spec__.loader_state)
