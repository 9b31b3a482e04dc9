"""The linopy backend: an xarray-labelled model, solved through linopy's solver classes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

from dispreg.optim.solvers.authoring import Capabilities, Model, Session, SolverOptions
from dispreg_common.library import LibraryBackend, Opener


class LinopyBackend(LibraryBackend):
    name = "linopy"
    solvers: ClassVar[Mapping[str, Capabilities]] = {
        "highs": Capabilities(duals=True, integers=True, warm=True),
        "scip": Capabilities(duals=True, integers=True),
    }

    def installed(self) -> list[str]:
        import linopy

        return list(dict.fromkeys([*self.solvers, *sorted(linopy.available_solvers)]))

    def build(self, model: Model) -> Any:
        from dispreg_linopy.labelled import labelled_model

        return labelled_model(model)

    def _takes_integers(self, solver: str) -> bool | None:
        import linopy

        if solver not in linopy.available_solvers:
            return None
        return linopy.solvers.Solver.from_name(solver).supports(linopy.SolverFeature.INTEGER_VARIABLES)

    def _by_name(self, model: Model, solver: str, options: SolverOptions) -> Session:
        from dispreg_linopy.by_name import LinopyByName

        return LinopyByName(model, solver, options)

    def _tuned(self, solver: str) -> Opener:
        if solver == "highs":
            from dispreg_linopy.highs import HighsSession

            return HighsSession
        from dispreg_linopy.scip import ScipSession

        return ScipSession
