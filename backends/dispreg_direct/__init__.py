"""The direct backend: matrices passed straight to highspy and PySCIPOpt."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar

from dispreg.model.model import Model
from dispreg.solvers.interface import Backend, Capabilities, Session


class DirectBackend(Backend):
    name = "direct"
    solvers: ClassVar[Mapping[str, Capabilities]] = {
        "highs": Capabilities(duals=True, integers=True, warm=True),
    }

    def open(self, model: Model, solver: str) -> Session:
        from dispreg_direct.highs import HighsSession

        return HighsSession(model)
