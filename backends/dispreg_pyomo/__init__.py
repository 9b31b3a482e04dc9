"""The Pyomo backend: a concrete model, solved through Pyomo's solver interfaces."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

from dispreg.optim.solvers.authoring import Capabilities, Model, Session, SolverOptions
from dispreg_common.library import LibraryBackend, Opener

# Pyomo has some seventy names, most of them for variants of these or for methods that solve no linear programme.
_LISTED = ("baron", "cbc", "conopt", "cplex", "cuopt", "glpk", "gurobi", "ipopt", "knitro", "mosek", "xpress")


class PyomoBackend(LibraryBackend):
    name = "pyomo"
    solvers: ClassVar[Mapping[str, Capabilities]] = {
        "highs": Capabilities(duals=True, integers=True, warm=True),
        "scip": Capabilities(duals=True, integers=True, cones=True, equations=True),
    }

    def installed(self) -> list[str]:
        return [*self.solvers, *(name for name in _LISTED if self._takes_integers(name) is not None)]

    def build(self, model: Model) -> Any:
        from dispreg_pyomo.labelled import labelled_model

        return labelled_model(model)

    def _takes_integers(self, solver: str) -> bool | None:
        from dispreg_pyomo.by_name import takes_integers

        return takes_integers(solver)

    def _by_name(self, model: Model, solver: str, options: SolverOptions) -> Session:
        from dispreg_pyomo.by_name import PyomoByName

        return PyomoByName(model, solver, options)

    def _tuned(self, solver: str) -> Opener:
        if solver == "highs":
            from dispreg_pyomo.highs import HighsSession

            return HighsSession
        from dispreg_pyomo.scip import ScipSession

        return ScipSession
