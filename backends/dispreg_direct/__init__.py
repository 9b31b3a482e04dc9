"""The direct backend: matrices passed straight to highspy and PySCIPOpt."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import ClassVar

from dispreg.optim.solvers.authoring import Backend, Capabilities, Model, Session, SolverOptions


class DirectBackend(Backend):
    name = "direct"
    solvers: ClassVar[Mapping[str, Capabilities]] = {
        "highs": Capabilities(duals=True, integers=True, warm=True),
        "scip": Capabilities(duals=True, integers=True, cones=True, equations=True, warm=True),
    }
    takes_options: ClassVar[bool] = True

    def capabilities(self, solver: str) -> Capabilities:
        can = super().capabilities(solver)
        if not (options := self.options.get(solver)):
            return can
        _try_options(solver, tuple(options.items()))
        return replace(can, warm=solver == "highs")

    def open(self, model: Model, solver: str) -> Session:
        return _open(model, solver, self.options.get(solver, {}))


def _open(model: Model, solver: str, options: SolverOptions) -> Session:
    if solver == "highs":
        from dispreg_direct.highs import HighsSession

        return HighsSession(model, options)
    from dispreg_direct.scip import ScipSession
    from dispreg_direct.scip_lp import ScipLpSession

    linear = not model.cones and not any(block.integer and len(block) for block in model.variables.values())
    # SCIP's parameters do not reach its bare simplex solver.
    return ScipLpSession(model) if linear and not options else ScipSession(model, options)


@cache
def _try_options(solver: str, options: tuple) -> None:
    """Raises InputError for an option that the solver refuses, before any work is done."""
    _open(Model().with_variables("x", [0]), solver, dict(options)).solve()
