"""A user's own network, made ready for a strategy that lays new limits around its power flows."""

from __future__ import annotations

import numpy as np

from dispreg.analyses.points.flow import flow
from dispreg.base.arrays import Complex
from dispreg.base.errors import Fault, InputError, SolverError
from dispreg.data.elements import Generator
from dispreg.data.network import Network
from dispreg.data.study import Study
from dispreg.testing.continuation import NoPowerFlow
from dispreg.testing.nodal import Nodal

_OF_SUBSTATIONS = (
    *("p_mw", "ramp_mw", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"),
    *("min_vm_pu", "max_vm_pu", "step_vm_pu"),
)


def without_limits(network: Network) -> Network:
    """With no limit on a bus, branch or substation, and each generator fixed at its output in the power flow."""
    if not isinstance(network, Network):
        raise InputError(Fault("is not a Network", "Give a strategy for networks.", field="networks", value=network))
    network = network.replace(
        buses=[bus.replace(min_vm_pu=None, max_vm_pu=None) for bus in network.buses],
        branches=[one.replace(max_i_ka=None, to_max_i_ka=None, max_s_mva=None) for one in network.branches],
        grids=[grid.replace(**dict.fromkeys(_OF_SUBSTATIONS)) for grid in network.grids],
    )
    try:
        study = Study(network.replace(generators=_fixed_generators(network)) if network.generators else network)
        Nodal(study).solve(np.empty(0), fixed_outputs(study))
    except (SolverError, NoPowerFlow):
        raise InputError(Fault("has no power flow", "Lighten its loads.", network.title)) from None
    return study.network


def _fixed_generators(network: Network) -> list[Generator]:
    """Each generator at its output in dispreg's power flow. That only picks the outputs, and judges nothing."""
    solved = flow(network)
    return [
        Generator(one.name, one.bus, min_p_mw=p, max_p_mw=p, min_q_mvar=q, max_q_mvar=q, phases=one.phases)
        for one in network.generators
        for p, q in [(solved.p_mw[one.name], solved.q_mvar[one.name])]
    ]


def fixed_outputs(study: Study) -> Complex:
    """For each source, the output of a generator that `without_limits` has fixed, and otherwise 0."""
    fixed = {one.name: complex(one.max_p_mw, one.max_q_mvar) for one in study.network.generators}
    return np.array([fixed.get(source.name, 0j) for source in study.sources])


def free_name(name: str, network: Network) -> str:
    taken = {*network.grid_names, *(one.name for one in network.generators)}
    return free_name(f"new {name}", network) if name in taken else name
