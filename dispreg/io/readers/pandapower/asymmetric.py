"""Whether a pandapower net is read phase by phase, and how its loads are connected then."""

from __future__ import annotations

import math
from collections.abc import Container, Iterator
from typing import Any

from dispreg.base.errors import listed
from dispreg.data.elements import FixedPower, Load
from dispreg.data.phases import PhaseGenerator, PhaseLoad, recast
from dispreg.io.readers.builder import Builder, Table
from dispreg.io.readers.pandapower.tables import rows

_WYE, _DELTA = ((1, 0), (2, 0), (3, 0)), ((1, 2), (2, 3), (3, 1))
_VECTOR_GROUPS = ("dyn", "ynyn", "yzn")
# What runpp_3ph needs beyond runpp.
ZERO_SEQUENCE = {
    "ext_grid": ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"),
    "line": ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "trafo": ("vector_group", "vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"),
    "impedance": ("rft0_pu", "xft0_pu"),
}


def is_uneven(row: Table) -> bool:
    return len(set(_powers(row))) > 1


def _powers(row: Table) -> list[complex]:
    return [complex(row.get(f"p_{phase}_mw", 0), row.get(f"q_{phase}_mvar", 0)) for phase in "abc"]


def has_phases(net: Any, supplied: Container[int], build: Builder) -> bool:
    """Whether some load differs between the phases, and the net has the data to say what that does."""
    elements = (row for table in ("asymmetric_load", "asymmetric_sgen") for row in rows(net, table).values())
    if not any(row["bus"] in supplied and is_uneven(row) for row in elements):
        return False
    if lacking := list(_lacking(net)):
        build.notes.append(f"The phases are read apart once runpp_3ph can solve the net: {listed(lacking, 3)}.")
        return False
    for difference in _differences_from_runpp_3ph(net):
        build.warn(difference)
    return True


def _differences_from_runpp_3ph(net: Any) -> Iterator[str]:
    unread = [f"{table} {index}" for table in ("storage", "motor", "ward") for index in rows(net, table)]
    for table in ("load", "sgen", "asymmetric_load", "asymmetric_sgen"):
        unread += [f"{table} {n}" for n, row in rows(net, table).items() if row.get("type") not in ("wye", "delta")]
    if unread:
        yield f"runpp_3ph leaves out {listed(unread)}, being of neither type wye nor delta. Here it is a wye."
    elements = ((f"{table} {n}", row) for table in ("load", "sgen") for n, row in rows(net, table).items())
    if deltas := [title for title, row in elements if row.get("controllable") and row.get("type") == "delta"]:
        yield (
            f"Being controllable, {listed(deltas)} is a wye here, but a delta in runpp_3ph. To keep the delta, make it "
            "not controllable, and choose it in a study's [[renewable]] or [[flexible_load]]."
        )
    if gens := list(rows(net, "gen")):
        yield f"runpp_3ph cannot hold the voltage of gen {listed(gens)}, so it differs. Here a gen is a balanced wye."
    switches = rows(net, "switch").items()
    if lossy := [index for index, row in switches if row["et"] == "b" and row["closed"] and row["z_ohm"] > 0]:
        yield f"Each phase of switch {listed(lossy)} has its z_ohm, as in runpp. runpp_3ph takes a third of it."


def _lacking(net: Any) -> Iterator[str]:
    for table, columns in ZERO_SEQUENCE.items():
        for index, row in rows(net, table).items():
            if missing := [column for column in columns if column not in row]:
                yield f"{table} {index} has no {missing[0]}"
            elif table == "trafo" and str(row["vector_group"]).lower() not in _VECTOR_GROUPS:
                yield f"trafo {index} is not Dyn, YNyn or Yzn"
    yield from (f"it has no model for {table}" for table in ("trafo3w", "xward") if len(net[table]))
    yield from (f"gen {index} is a slack" for index, row in rows(net, "gen").items() if row.get("slack"))


def connected(element: FixedPower, row: Table) -> list[FixedPower]:
    """The element with its phases' shares. If the phases differ in sign, each becomes an element of its own."""
    kind = PhaseLoad if isinstance(element, Load) else PhaseGenerator
    pairs = _DELTA if row.get("type") == "delta" else _WYE
    if not is_uneven(row):
        return [recast(element, kind, pairs=pairs)]
    parts = {pair: power * row["scaling"] for pair, power in zip(pairs, _powers(row), strict=True) if power}
    p, q = [power.real for power in parts.values()], [power.imag for power in parts.values()]
    if min(p) < 0 < max(p) or (any(q) and abs(math.fsum(q)) < 1e-6 * max(map(abs, q))):
        return [
            recast(element, kind, name=f"{element.name} {'abc'[pair[0] - 1]}", pairs=(pair,), p_mw=mw, q_mvar=mvar)
            for pair, mw, mvar in zip(parts, p, q, strict=True)
        ]
    return [recast(element, kind, pairs=tuple(parts), shares=tuple(zip(_shares(p), _shares(q), strict=True)))]


def _shares(parts: list[float]) -> list[float]:
    total = math.fsum(parts)
    return [part / total if total else 1 / len(parts) for part in parts]
