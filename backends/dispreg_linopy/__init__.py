"""The linopy backend: an xarray-labelled model, solved through linopy's solver classes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

from dispreg.model.model import Model
from dispreg.solvers.interface import Backend, Capabilities, Session


class LinopyBackend(Backend):
    name = "linopy"
    solvers: ClassVar[Mapping[str, Capabilities]] = {
        "highs": Capabilities(duals=True, integers=True, warm=True),
        "scip": Capabilities(duals=True, integers=True),
    }

    def open(self, model: Model, solver: str) -> Session:
        if solver == "highs":
            from dispreg_linopy.highs import HighsSession

            return HighsSession(model)
        from dispreg_linopy.scip import ScipSession

        return ScipSession(model)

    def build(self, model: Model) -> Any:
        from dispreg_linopy.labelled import labelled_model

        return labelled_model(model)
