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
        "scip": Capabilities(duals=True, integers=True, cones=True, equations=True, warm=True),
    }

    def open(self, model: Model, solver: str) -> Session:
        if solver == "highs":
            from dispreg_direct.highs import HighsSession

            return HighsSession(model)
        from dispreg_direct.scip import ScipSession
        from dispreg_direct.scip_lp import ScipLpSession

        linear = not model.cones and not any(block.integer and len(block) for block in model.variables.values())
        return ScipLpSession(model) if linear else ScipSession(model)
