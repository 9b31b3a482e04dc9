"""A pandapower net's buses, branches and substations with three phases, from their sequence impedances."""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dispreg.data.corrections import refined
from dispreg.data.elements import Branch, Bus, Grid
from dispreg.data.network import Network
from dispreg.data.offline import Unusable
from dispreg.data.phases import EARTH, PHASES, Matrix, PhaseBranch, PhaseBus, PhaseGrid, Source, recast
from dispreg.data.rules import NON_NEGATIVE, POSITIVE, BusId
from dispreg.io.readers.builder import Builder, Table
from dispreg.io.readers.pandapower.asymmetric import ZERO_SEQUENCE
from dispreg.io.readers.pandapower.per_unit import sequence_branches
from dispreg.io.readers.pandapower.switchgear import all_closed
from dispreg.io.readers.pandapower.tables import rows

# Its columns are the zero, positive and negative sequence.
_PHASORS = np.exp(-2j * np.pi / 3 * np.outer(range(3), range(3)))
_PROJECTIONS = np.einsum("is,js->sij", _PHASORS, _PHASORS.conj()) / 3
_VOLTAGE_FACTOR = 1.1  # at which a short-circuit power is stated


def three_phase_network(network: Network, net: Any) -> Network:
    offline, build = network.offline, Builder()
    kv = {name: bus.vn_kv or 1.0 for bus in (*network.buses, *offline.buses) for name in bus.ids}
    closed, lacking = _with_all_branches(net)
    sequences = sequence_branches(closed)

    def branches(given: Sequence[Branch]) -> list[PhaseBranch]:
        return [_branch(one, sequences.get(one.title), kv, network.sn_mva) for one in given if one.title not in lacking]

    unusable = [
        Unusable(tuple({end.auxiliary: end.bus for end in offline.open_ends}.get(bus, bus) for bus in one.ends), why)
        for one in offline.branches
        if (why := lacking.get(one.title))
    ]
    ext_grids = {row["bus"]: (f"ext_grid {index}", row) for index, row in rows(net, "ext_grid").items()}
    grids = [_grid(grid, *ext_grids[grid.bus], kv[grid.bus or 0], build) for grid in network.grids]
    build.raise_faults()
    return network.replace(
        buses=map(_bus, network.buses),
        branches=branches(network.branches),
        grids=grids,
        offline=offline.replace(
            buses=map(_bus, offline.buses),
            fused=map(_bus, offline.fused),
            branches=branches(offline.branches),
            unusable=[*offline.unusable, *unusable],
        ),
        corrections=[*network.corrections, refined("it summed the phases of asymmetric loads")],
    )


def _with_all_branches(net: Any) -> tuple[Any, dict[str, str]]:
    """The net with everything closed, and why some branches that were open cannot be closed."""
    closed = all_closed(net)
    lacking: dict[str, str] = {}
    for table in ("line", "trafo", "impedance"):
        for column in ZERO_SEQUENCE[table] if len(net[table]) else ():
            values = closed[table].reindex(columns=[column])[column]
            lacking |= {f"{table} {index}": f"it has no {column}" for index in values.index[values.isna()]}
            closed[table][column] = (
                values.astype(object).fillna("Dyn") if column == "vector_group" else values.fillna(1)
            )
    shunts = ["gf0_pu", "bf0_pu", "gt0_pu", "bt0_pu"]  # create_impedance leaves them out unless they are given
    closed.impedance[shunts] = closed.impedance.reindex(columns=shunts).astype(float).fillna(0.0)
    return closed, lacking


def _bus(bus: Bus) -> Bus:
    return bus if bus.auxiliary else recast(bus, PhaseBus)


def _branch(branch: Branch, sequences: Sequence[Table] | None, kv: Mapping[BusId, float], sn_mva: float) -> PhaseBranch:
    siemens: Matrix = ()
    if ohm := complex(branch.r_pu, branch.x_pu):
        # A switch has one impedance in all sequences. The others are in p.u. of sn_mva for each phase.
        switch = np.array([[1, -1], [-1, 1]]) / ohm / 3
        parts = [switch] * 3 if sequences is None else list(map(_admittance, sequences))
        per_kv = np.repeat([math.sqrt(3) / kv[bus] for bus in branch.ends], 3)
        whole = sum(map(np.kron, parts, _PROJECTIONS)) * sn_mva * np.outer(per_kv, per_kv)
        siemens = tuple(whole.ravel().tolist())
    return recast(branch, PhaseBranch, from_nodes=PHASES, to_nodes=PHASES, siemens=siemens)


def _admittance(row: Table) -> Any:
    series = 1 / (complex(row["BR_R"], row["BR_X"]) or 1e-9)
    ratio = cmath.rect(row["TAP"] or 1.0, math.radians(row["SHIFT"]))
    at_start = complex(row["BR_G"], row["BR_B"]) / 2
    at_end = at_start + complex(row["BR_G_ASYM"], row["BR_B_ASYM"]) / 2
    return np.array(
        [[(series + at_start) / abs(ratio) ** 2, -series / ratio.conjugate()], [-series / ratio, series + at_end]]
    )


def _grid(grid: Grid, title: str, row: Table, vn_kv: float, build: Builder) -> PhaseGrid:
    """An external grid holds the positive sequence at its bus. The other two see its short-circuit impedances."""
    mva, rx, x0x, r0x0 = (
        build.checked(POSITIVE if key == "s_sc_max_mva" else NON_NEGATIVE, row[key], title, key, 1.0)
        for key in ZERO_SEQUENCE["ext_grid"]
    )
    x_ohm = _VOLTAGE_FACTOR * vn_kv**2 / mva / math.hypot(rx, 1)
    ohm = x0x * x_ohm * complex(r0x0, 1) * _PROJECTIONS[0] + x_ohm * complex(rx, 1) * _PROJECTIONS[2]
    kv = tuple((_PHASORS[:, 1] * vn_kv / math.sqrt(3)).tolist())
    source = Source(title, tuple((phase, EARTH) for phase in PHASES), kv, tuple(ohm.ravel().tolist()))
    return recast(grid, PhaseGrid, sources=(source,))
