"""The AC power flow of a network or study."""

from __future__ import annotations

from typing import Any

from dispreg.compute.predispatch import predispatch
from dispreg.data.network import Network
from dispreg.data.study import Study
from dispreg.errors import SolverError
from dispreg.formulation.feeder import Feeder
from dispreg.formulation.power_flow import PowerFlow
from dispreg.results.dispatch import Dispatch
from dispreg.results.points import as_point


def flow(source: Network | Study, dw: Any = None) -> Dispatch:
    """The power flow with generators at their stated outputs and the substations as slack. No limit is enforced."""
    study = Study(source) if isinstance(source, Network) else predispatch(source)
    solver = PowerFlow(Feeder(study))
    point = solver.solve(solver.scheduled(as_point(dw, study.units)))
    if point is None:
        raise SolverError("the power flow does not converge. Check the units of the loads and impedances.")
    return Dispatch.at(point, solver.model, solver.feeder)
