"""The rows of a MATPOWER case as a network's elements."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

from dispreg.base.errors import Fault, listed
from dispreg.base.notes import Note
from dispreg.data.elements import Branch, Bus, Generator, Grid, Load
from dispreg.data.note_kinds import pinned_substation
from dispreg.data.offline import Offline, Unusable
from dispreg.data.rules import FINITE
from dispreg.io.readers.builder import Builder
from dispreg.io.readers.matlab.columns import BUS_TYPES
from dispreg.io.readers.offline import OfflineBuilder

Row = dict[str, float]


def read_bus(row: Row, build: Builder) -> list[Bus]:
    title = f"{row['BUS_I']:.15g}"
    if row["BUS_TYPE"] not in BUS_TYPES.values():
        build.add(Fault("is not a bus type", "Give 1, 2, 3 or 4.", f"bus {title}", "BUS_TYPE", row["BUS_TYPE"]))
    high = None if row["VMAX"] in (0, math.inf) else row["VMAX"]
    limits = build.voltage_limits(title, None if row["VMIN"] in (0, -math.inf) else row["VMIN"], high)
    shunt = {"shunt_mw": row["GS"], "shunt_mvar": 0.0 - row["BS"]}
    return build.make(Bus, id=row["BUS_I"], vn_kv=row["BASE_KV"] or None, **limits, **shunt)


def read_load(row: Row, build: Builder) -> list[Load]:
    bus = int(row["BUS_I"]) if row["BUS_I"].is_integer() else row["BUS_I"]
    return build.make(Load, name=f"load {bus}", bus=bus, p_mw=row["PD"], q_mvar=row["QD"], index=bus)


def read_branch(row: Row, build: Builder) -> list[Branch]:
    if row["BR_STATUS"] != 1:
        title = f"branch {row['F_BUS']:.15g}-{row['T_BUS']:.15g}"
        build.add(Fault("is not a status", "Give 0 or 1.", title, "BR_STATUS", row["BR_STATUS"]))
    return build.make(
        Branch,
        from_bus=row["F_BUS"],
        to_bus=row["T_BUS"],
        r_pu=row["BR_R"],
        x_pu=row["BR_X"],
        b_pu=row["BR_B"],
        tap=row["TAP"] or 1.0,
        shift_degree=row["SHIFT"],
        max_s_mva=None if row["RATE_A"] in (0, math.inf) else row["RATE_A"],
    )


def _capacity(row: Row) -> dict[str, float]:
    return {"min_p_mw": row["PMIN"], "max_p_mw": row["PMAX"], "min_q_mvar": row["QMIN"], "max_q_mvar": row["QMAX"]}


def read_generator(number: int, row: Row, build: Builder, flow_vm_pu: float | None = None) -> list[Generator]:
    values = {"bus": row["GEN_BUS"], "p_mw": row["PG"], "q_mvar": row["QG"], "flow_vm_pu": flow_vm_pu}
    return build.make(Generator, name=f"gen {number}", **values, **_capacity(row))


def with_angles(grids: list[Grid], bus_rows: list[Row], build: Builder) -> list[Grid]:
    """Each reference bus holds its own angle, which matters only where they differ."""
    angles: dict[Any, float] = {row["BUS_I"]: row["VA"] for row in bus_rows}
    if len({angles.get(grid.bus) for grid in grids}) < 2:
        return grids
    checked = (build.checked(FINITE, angles.get(grid.bus, 0), f"bus {grid.bus}", "VA") for grid in grids)
    return [grid.replace(va_degree=angle) for grid, angle in zip(grids, checked, strict=True)]


def pinned_substations(grids: list[Grid], bus_rows: list[Row]) -> Iterator[Note]:
    """runopf takes no notice of Vg, and keeps a reference bus between its Vmin and Vmax like any other."""
    rows: dict[Any, Row] = {row["BUS_I"]: row for row in bus_rows}
    for grid in grids:
        low, high = rows[grid.bus]["VMIN"], rows[grid.bus]["VMAX"]
        if grid.bus is not None and grid.vm_pu and low < high:
            stated = (limit if 0 < limit < math.inf else None for limit in (low, high))
            yield pinned_substation(grid.bus, grid.vm_pu, "runopf", *stated)


def read_sources(rows: dict[int, Row], types: dict[float, float], build: Builder) -> tuple[list[Grid], list[Generator]]:
    """The first generator on a reference bus is its substation. The first on a PV bus holds it in a power flow."""
    grids: list[Grid] = []
    generators: list[Generator] = []
    held: dict[float, float] = {}
    for number, row in rows.items():
        bus, name = row["GEN_BUS"], f"gen {number}"
        if bus in held and held[bus] != row["VG"]:
            build.add(Fault("differs from another on the same bus", "Make them equal.", name, "VG", row["VG"]))
        if holds := bus not in held and types.get(bus) in (BUS_TYPES["PV"], BUS_TYPES["REF"]):
            held[bus] = row["VG"]
        if holds and types[bus] == BUS_TYPES["REF"]:
            grids += build.make(Grid, name, bus=bus, vm_pu=row["VG"], **_capacity(row))
        else:
            generators += read_generator(number, row, build, row["VG"] if holds else None)
    if free := [generator.name for generator in generators if generator.flow_vm_pu]:
        build.notes.append(f"As in runopf, the voltage of {listed(free)} is free; only a power flow holds its Vg.")
    references = [bus for bus, kind in types.items() if kind == BUS_TYPES["REF"]]
    if not any(bus in held for bus in references):
        remedy = "Give one bus type 3, and a generator in service."
        build.add(Fault("no reference bus has a generator", remedy, field="mpc.gen"))
    elif unfed := [f"{bus:.15g}" for bus in references if bus not in held]:
        build.notes.append(f"Reference bus {listed(unfed)} has no generator in service, so it is a load bus.")
    return grids, generators


def read_offline(
    bus_rows: list[Row], gen_rows: list[Row], branch_rows: list[Row], isolated: set[float]
) -> tuple[list[Branch], Offline]:
    """The open branches between the other buses, and the isolated buses with all that is at them."""
    known = {row["BUS_I"] for row in bus_rows}
    unusable: list[Unusable] = []

    def read(reader: Any, row: Row, *at: float) -> list[Any]:
        made = reader(row, build := OfflineBuilder())
        reasons = [*map(str, build.faults), *(f"there is no bus {bus:.15g}" for bus in at if bus not in known)]
        if reasons and all(bus.is_integer() for bus in at):
            unusable.append(Unusable(tuple(map(int, at)), reasons[0]))
        return [] if reasons else made

    opened: list[Branch] = []
    parts: dict[str, list[Any]] = {"buses": [], "loads": [], "generators": [], "branches": []}
    for row in branch_rows:
        ends = {row["F_BUS"], row["T_BUS"]}
        if len(ends) == 2 and (ends & isolated or not row["BR_STATUS"]):
            closed = bool(row["BR_STATUS"]) and ends <= isolated
            made = [branch.replace(in_service=closed) for branch in read(read_branch, row | {"BR_STATUS": 1}, *ends)]
            (parts["branches"] if ends & isolated else opened).extend(made)
            if closed and not made:
                unusable += [Unusable((int(bus),), "a branch at it has a fault") for bus in ends if bus.is_integer()]
    for row in (row for row in bus_rows if row["BUS_I"] in isolated):
        parts["buses"] += read(read_bus, row, row["BUS_I"])
        parts["loads"] += read(read_load, row, row["BUS_I"]) if row["PD"] or row["QD"] else []
    for number, row in enumerate(gen_rows, 1):
        if row["GEN_STATUS"] > 0 and row["GEN_BUS"] in isolated:
            parts["generators"] += read(partial(read_generator, number), row, row["GEN_BUS"])
    return opened, OfflineBuilder().offline(**parts, unusable=unusable)
