"""The tap changers of a pandapower net's transformers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from dispreg.base.errors import Fault, InputError, collected_warnings, listed
from dispreg.data.chooser import Chooser
from dispreg.data.network import Network
from dispreg.data.taps import TapChanger
from dispreg.io.readers.builder import Builder, Table
from dispreg.io.readers.pandapower.injections import label
from dispreg.io.readers.pandapower.net import from_pandapower
from dispreg.io.readers.pandapower.tables import NO_WORD, rows

_NEEDED = ("tap_side", "tap_step_percent", "tap_min", "tap_max", "tap_neutral")
_BY_HAND = "Leave it out, or state its tap changer with tap_bus, other_bus and step_percent."


@dataclass(frozen=True, kw_only=True)
class Transformers(Chooser):
    """Chooses two-winding transformers by name, index or standard type."""

    kind = "tap changer"


@dataclass(frozen=True)
class _Trafo:
    kind = "transformer"

    name: str
    index: int
    type: str | None
    row: Table


def tap_changers(
    net: Any, *, names: Sequence[str] = (), indices: Sequence[int] = (), types: Sequence[str] = ()
) -> tuple[TapChanger, ...]:
    """The tap changers of the chosen transformers in ``net.trafo``, by default of all.

    Parallel transformers share one, and move together. Each is named like "trafo 3", after the first of them.
    """
    chooser = Transformers(names=names or (() if indices or types else "*"), indices=indices, types=types)
    with collected_warnings():
        return chosen_tap_changers(net, from_pandapower(net), chooser)


def chosen_tap_changers(net: Any, network: Network, chooser: Transformers) -> tuple[TapChanger, ...]:
    banks = transformer_banks(net, network)
    trafos = [
        _Trafo(label(row.get("name")) or f"trafo {index}", index, label(row.get("std_type")), row)
        for bank in banks.values()
        for index, row in bank.items()
    ]
    chosen, build, found = {trafo.index for trafo in chooser.choose(trafos)}, Builder(), []
    for bank in (bank for bank in banks.values() if chosen & bank.keys()):
        with build.collecting():
            found.append(_of_bank(bank))
    build.raise_faults()
    return tuple(found)


def transformer_banks(net: Any, network: Network) -> dict[frozenset[int], dict[int, Table]]:
    """The rows of the transformers between each two buses, by the buses' positions. Open ones are left out."""
    ends = {branch.name: frozenset(network.position[bus] for bus in branch.ends) for branch in network.branches}
    banks: dict[frozenset[int], dict[int, Table]] = defaultdict(dict)
    # A study may have put one in service.
    for index, row in rows({"trafo": net.trafo.assign(in_service=True)}, "trafo").items():
        buses = frozenset(network.position.get(row[key], -1) for key in ("hv_bus", "lv_bus"))
        if ends.get(f"trafo {index}") == buses:
            banks[buses][index] = row
    return dict(banks)


def acting_position(row: Table) -> float | None:
    """A transformer's tap position, or None where ``runpp`` ignores it."""
    return None if row.get("tap_changer_type") in NO_WORD else row.get("tap_pos")


def unmodelled(row: Table) -> Iterator[str]:
    """Why a step of this transformer is more than a change of its ratio."""
    if row.get("tap_dependency_table"):
        yield "takes its ratio and impedance from a table"
    elif (kind := row.get("tap_changer_type")) not in (*NO_WORD, "Ratio"):
        yield f"has a tap changer of type {kind}, and only Ratio is modelled"
    elif row.get("tap_step_degree"):
        yield "shifts the phase with each step"


def _of_bank(bank: dict[int, Table]) -> TapChanger:
    for index, row in bank.items():
        for problem in unmodelled(row):
            raise InputError(Fault(problem, "Leave it out.", f"trafo {index}"))
        if missing := [
            key for key in _NEEDED if key not in row or (key == "tap_side" and row[key] not in ("hv", "lv"))
        ]:
            raise InputError(Fault(f"has no {listed(missing)}", _BY_HAND, f"trafo {index}"))
    (index, row), *_ = bank.items()
    if len({(*(one[key] for key in _NEEDED), _present(one)) for one in bank.values()}) > 1:
        problem = "are parallel, so they must move together, but their tap changers differ"
        raise InputError(Fault(problem, "Make their tap data equal, or leave them out.", f"trafo {listed(bank)}"))
    low, high = (int(row[key]) if float(row[key]).is_integer() else row[key] for key in ("tap_min", "tap_max"))
    buses = (row["hv_bus"], row["lv_bus"])[:: 1 if row["tap_side"] == "hv" else -1]
    steps = {"step_percent": row["tap_step_percent"], "min_position": low, "max_position": high}
    return TapChanger(f"trafo {index}", *buses, **steps, neutral=row["tap_neutral"], position=_present(row))


def _present(row: Table) -> float:
    return row["tap_neutral"] if (position := acting_position(row)) is None else position
