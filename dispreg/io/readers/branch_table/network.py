"""A mapped table as a network."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from dispreg.base.errors import Fault, InputError, listed
from dispreg.data import rules
from dispreg.data.elements import Branch, Bus, Grid, Load
from dispreg.data.network import Network
from dispreg.data.rules import BusId
from dispreg.data.units import q_per_p
from dispreg.io.readers.branch_table.cells import as_bus
from dispreg.io.readers.branch_table.keys import BRANCH_COLUMNS, LOAD_COLUMNS
from dispreg.io.readers.branch_table.mapping import TableMapping
from dispreg.io.readers.branch_table.notes import add_notes, reversed_rows_note, unmapped_faults
from dispreg.io.readers.branch_table.records import Record, records
from dispreg.io.readers.branch_table.units import CURRENTS, PER_UNIT, SIZES, UNIT_KEY
from dispreg.io.readers.builder import Builder


def table_network(mapping: TableMapping, name: str) -> Network:
    if not (mapping.book.sheets or mapping.book.unusable):
        raise InputError(Fault("holds no matrix", "Give a MATPOWER case, or a file with a matrix of branches."))
    if mapping.missing:
        raise InputError(unmapped_faults(mapping))
    build, keys = Builder(), mapping.keys
    branch_rows, load_rows = (records(mapping, kinds, build) for kinds in (BRANCH_COLUMNS, LOAD_COLUMNS))
    build.raise_faults()
    ids = list(dict.fromkeys(row[end] for _, row in branch_rows for end in ("from_bus", "to_bus")))
    ids = sorted(ids) if all(isinstance(bus, int) for bus in ids) else ids
    if load_rows and "load_bus" not in mapping.columns:
        _number_in_order(load_rows, ids, mapping)
    scale = _Scale(mapping, _voltage(load_rows, keys.get("vn_kv")))
    branches = [branch for place, row in branch_rows for branch in build.make(Branch, place, **scale.branch(row))]
    loads = list(_loads(load_rows, set(ids), scale, mapping, build))
    substations = [as_bus(bus) if isinstance(bus, str) else bus for bus in rules.many(rules.bus_id)(keys["substation"])]
    for bus in set(substations) - set(ids):
        build.add(
            Fault("is not a bus of the table", f"Give one such as {listed(ids[:5])}.", "table", "substation", bus)
        )
    of_bus = {row["load_bus"]: row for _, row in load_rows}
    buses = []
    for bus in ids:
        limits = (of_bus.get(bus, {}).get(key) or None for key in ("min_vm_pu", "max_vm_pu"))
        buses += build.make(Bus, id=bus, vn_kv=scale.vn_kv, **build.voltage_limits(bus, *limits))
    build.raise_faults()
    add_notes(mapping, branches, loads, substations, build)
    grids = [Grid(bus=bus) for bus in substations]
    network = Network(buses, branches, grids, loads=loads, sn_mva=scale.sn_mva, name=name, notes=build.final_notes())
    if mapping.columns.get("load_bus") is mapping.columns["to_bus"] and network.is_radial:
        loaded = [row for (_, row), (_, load) in zip(branch_rows, load_rows, strict=True) if scale.load(load)]
        return build.noted(network, reversed_rows_note(network, loaded))
    return network


class _Scale:
    """Converts a row's values from the table's units."""

    def __init__(self, mapping: TableMapping, vn_kv: float | None) -> None:
        self.vn_kv, self.sn_mva = vn_kv, mapping.given.get("sn_mva", 1.0)
        self._units, self._power_factor = mapping.units, mapping.given.get("power_factor")

    def _value(self, row: Record, kind: str) -> Any:
        """In ohms, siemens, MW, MVA, kA or km, unless it is in p.u."""
        if not row.get(kind):
            return 0.0
        unit = self._units[kind]
        return row[kind] * SIZES[UNIT_KEY[kind]][unit] * (self._value(row, "length") if "/" in unit else 1)

    def _per_unit(self, row: Record, kind: str) -> Any:
        if not (value := self._value(row, kind)) or self._units[kind] == PER_UNIT:
            return value
        assert self.vn_kv
        base_ohm = self.vn_kv**2 / self.sn_mva
        return value * base_ohm if kind == "b" else value / base_ohm

    def branch(self, row: Record) -> dict[str, Any]:
        z = self._per_unit(row, "z") + complex(self._per_unit(row, "r"), self._per_unit(row, "x"))
        rating = "max_i_ka" if self._units.get("rating") in CURRENTS else "max_s_mva"
        values = {"r_pu": z.real, "x_pu": z.imag, "b_pu": self._per_unit(row, "b")}
        values |= {rating: self._value(row, "rating") or None, "in_service": row.get("status", True)}
        return {"from_bus": row["from_bus"], "to_bus": row["to_bus"], **values}

    def load(self, row: Record) -> complex:
        p, q, s = (
            self._value(row, kind) * (self.sn_mva if self._units.get(kind) == PER_UNIT else 1)
            for kind in ("p", "q", "s")
        )
        if factor := row.get("pf") or self._power_factor:
            p += s.real * factor
            return complex(p, p * q_per_p(factor))
        return s + complex(p, q)


def _voltage(rows: list[tuple[str, Record]], given: float | None) -> float | None:
    levels = sorted({row["base_kv"] for _, row in rows if row.get("base_kv")})
    if len(levels) > 1:
        remedy = 'A table has one. If its impedances are referred to one, give that as vn_kv, and base_kv = "".'
        raise InputError(Fault(f"has several voltage levels ({listed(levels)} kV)", remedy, "table", "base_kv"))
    if levels and given and not math.isclose(given, levels[0]):
        remedy = 'Leave it out, or give base_kv = "" to pass over that column.'
        raise InputError(Fault(f"differs from the table's {levels[0]:g} kV", remedy, "table", "vn_kv", given))
    return given or next(iter(levels), None)


def _number_in_order(rows: list[tuple[str, Record]], ids: list[BusId], mapping: TableMapping) -> None:
    if len(rows) != len(ids) or not all(isinstance(bus, int) for bus in ids):
        to_bus = mapping.columns["to_bus"]
        remedy = (
            f'Give the column of their buses. For the far end of each branch: "{to_bus.sheet.name}:{to_bus.number}".'
        )
        problem = f"is needed, since the {len(rows)} loads are not one for each of {len(ids)} numbered buses"
        raise InputError(Fault(problem, remedy, "table", "load_bus"))
    for (_, row), bus in zip(rows, ids, strict=True):
        row["load_bus"] = bus


def _loads(
    rows: list[tuple[str, Record]], buses: set[BusId], scale: _Scale, mapping: TableMapping, build: Builder
) -> Iterator[Load]:
    seen: Counter[BusId] = Counter()
    for place, row in rows:
        if not (power := scale.load(row)):
            continue
        seen[bus := row["load_bus"]] += 1
        if bus not in buses:
            build.add(Fault("is at the end of no branch", "Mend it, or remove the load.", place, "load_bus", bus))
        elif seen[bus] > 1 and mapping.columns["load_bus"] is mapping.columns["to_bus"]:
            remedy = "Give each bus's load in one row, and write each branch from the substation's side."
            build.add(Fault("has a load in an earlier row too", remedy, place, "to_bus", bus))
        name = f"load {bus}" if seen[bus] == 1 else f"load {bus} ({seen[bus]})"
        index = bus if isinstance(bus, int) else None
        yield from build.make(Load, place, name=name, bus=bus, p_mw=power.real, q_mvar=power.imag, index=index)
    if several := [bus for bus, count in seen.items() if count > 1 and not build.faults]:
        build.warn(f"Bus {listed(several)} has loads in several rows, which add up.")
