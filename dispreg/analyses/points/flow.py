"""The AC power flow of a network or study."""

from __future__ import annotations

from typing import Any

from dispreg.analyses.regions.predispatch import predispatch
from dispreg.base.errors import SolverError
from dispreg.data.network import Network
from dispreg.data.study import Study
from dispreg.proofs.formulations.choice import feeder_of
from dispreg.results.dispatch import Dispatch
from dispreg.results.points import as_point


def flow(source: Network | Study, dw: Any = None) -> Dispatch:
    """The power flow with generators at their stated outputs and the substations as slack. No limit is enforced."""
    study = Study(source) if isinstance(source, Network) else predispatch(source)
    feeder = feeder_of(_holding_set_points(study))
    solver = feeder.equations.power_flow(feeder)
    point = solver.solve(solver.scheduled(as_point(dw, study.units)))
    if point is None:
        raise SolverError("the power flow does not converge. Check the units of the loads and impedances.")
    return Dispatch.at(point, solver.model, solver)


def _holding_set_points(study: Study) -> Study:
    """Makes each generator hold its ``flow_vm_pu``, which redispatch leaves free. A bus's first set point wins."""
    study, sources = study.operated, study.operated.sources
    position = study.network.position
    held = {position[source.bus]: source.vm_pu for source in sources if source.vm_pu is not None}
    generators = [
        source
        if source.flow_vm_pu is None
        else source.replace(vm_pu=held.setdefault(position[source.bus], source.flow_vm_pu))
        for source in sources[len(study.network.grids) :]
    ]
    return study.replace(generators=generators)
