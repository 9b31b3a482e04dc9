"""The Pyomo backend: a concrete model, solved through Pyomo's persistent solver interfaces."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

from dispreg.model.model import Model
from dispreg.solvers.interface import Backend, Capabilities, Session


class PyomoBackend(Backend):
    name = "pyomo"
    solvers: ClassVar[Mapping[str, Capabilities]] = {
        "highs": Capabilities(duals=True, integers=True, warm=True),
        "scip": Capabilities(duals=True, integers=True, cones=True, equations=True),
    }

    def open(self, model: Model, solver: str) -> Session:
        if solver == "highs":
            from dispreg_pyomo.highs import HighsSession

            return HighsSession(model)
        from dispreg_pyomo.scip import ScipSession

        return ScipSession(model)

    def build(self, model: Model) -> Any:
        from dispreg_pyomo.labelled import labelled_model

        return labelled_model(model)
