"""A MATPOWER case's tables as a network."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dispreg.data import rules
from dispreg.data.elements import Branch, Bus, Generator, Grid, Load
from dispreg.data.network import MAX_BUSES, Network
from dispreg.errors import Fault, InputError, listed, raise_faults
from dispreg.readers.builder import Builder
from dispreg.readers.matlab.columns import BRANCH, BUS, BUS_TYPES, GEN

Row = dict[str, float]

# Each table's columns, how many of them it must have, and those that are read and so must be numbers.
_LAYOUT = {
    "bus": (BUS, 13, "BUS_I BUS_TYPE PD QD GS BS BASE_KV VMAX VMIN"),
    "gen": (GEN, 10, "GEN_BUS PG QG QMAX QMIN VG GEN_STATUS PMAX PMIN"),
    "branch": (BRANCH, 11, "F_BUS T_BUS BR_R BR_X BR_B RATE_A TAP SHIFT BR_STATUS"),
}
# Fields that hold costs, labels or results, and so cannot change a region.
_IRRELEVANT = {"version", "gencost", "dclinecost", "areas", "bus_name", "gentype", "genfuel", "name", "internal"}
_IRRELEVANT |= {"order", "success", "et", "iterations", "f", "x", "mu", "var", "nle", "nli", "lin", "om", "raw"}


def matpower_network(fields: Mapping[str, Any], name: str) -> Network:
    """``fields`` are the case's: each a matrix, or the Fault that kept it from being read."""
    raise_faults(dict.fromkeys(fault for key in ("baseMVA", *_LAYOUT) if (fault := _shape_fault(fields, key))))
    build = Builder()
    sn_mva = build.checked(rules.number(1e-9), fields["baseMVA"].item(), "", "baseMVA", 1.0)
    bus_rows, gen_rows, branch_rows = (_rows(fields[key], key, build) for key in _LAYOUT)
    _other_fields(fields, build)
    types = {row["BUS_I"]: row["BUS_TYPE"] for row in bus_rows}
    isolated = {bus for bus, kind in types.items() if kind == BUS_TYPES["NONE"]}
    if isolated:
        build.warn(f"Bus {listed([f'{bus:.15g}' for bus in sorted(isolated)])} is isolated (type 4) and is left out.")
    live = [row for row in bus_rows if row["BUS_I"] not in isolated]
    closed = [row for row in branch_rows if row["BR_STATUS"] and not {row["F_BUS"], row["T_BUS"]} & isolated]
    buses = [bus for row in live for bus in _bus(row, build)]
    branches = [branch for row in closed for branch in _branch(row, build)]
    loads = [load for row in live if row["PD"] or row["QD"] for load in _load(row, build)]
    running = {n: row for n, row in enumerate(gen_rows, 1) if row["GEN_STATUS"] > 0 and row["GEN_BUS"] not in isolated}
    grids, generators = _sources(running, types, build)
    _warn_of_unread_limits(closed, running, build)
    networks = []
    # A dropped bus, branch or substation would show as islands that the file does not have.
    if len(buses) == len(live) and len(branches) == len(closed) and grids:
        rest = {"loads": loads, "generators": generators, "sn_mva": sn_mva, "name": name, "notes": build.final_notes()}
        networks = build.make(Network, buses=buses, branches=branches, grids=grids, **rest)
    build.raise_faults()
    return networks[0]


def _shape_fault(fields: Mapping[str, Any], key: str) -> Fault | None:
    value = fields.get(key)
    if value is None:
        return Fault("is missing", "A MATPOWER case sets baseMVA, bus, gen and branch.", field=f"mpc.{key}")
    if isinstance(value, Fault):
        return value
    if key == "baseMVA":
        return None if value.size == 1 else Fault("is not a single number", "Give one.", field="mpc.baseMVA")
    if value.size and value.shape[1] < (needed := _LAYOUT[key][1]):
        return Fault(f"has {value.shape[1]} columns", f"It needs at least {needed}.", field=f"mpc.{key}")
    if len(value) > (most := MAX_BUSES * (1 if key == "bus" else 2)):
        raise InputError(Fault(f"has {len(value)} rows", f"The limit is {most}.", field=f"mpc.{key}"))
    return None


def _rows(table: np.ndarray, key: str, build: Builder) -> list[Row]:
    """The rows by column name. A NaN is reported, and read as 1 so that the other checks can go on."""
    columns, _, used = _LAYOUT[key]
    present = {name: number - 1 for name, number in columns.items() if number <= table.shape[1]}
    cells = table[:, list(present.values())].astype(float).tolist() if table.size else []
    rows = [dict(zip(present, row, strict=True)) for row in cells]
    for number, row in enumerate(rows, 1):
        for name in used.split():
            if math.isnan(row[name]):
                build.add(Fault("is not a number", "Give a number.", f"mpc.{key} row {number}", name, math.nan))
                row[name] = 0.0 if name in ("VMAX", "VMIN") else 1.0
    return rows


def _other_fields(fields: Mapping[str, Any], build: Builder) -> None:
    for key, value in fields.items():
        if key in (*_LAYOUT, "baseMVA") or key in _IRRELEVANT or (isinstance(value, np.ndarray) and not value.any()):
            continue
        if key != "dcline":
            build.warn(f"mpc.{key} is not read.")
        elif isinstance(value, Fault) or value[:, 2:3].any():
            build.add(Fault("DC lines are not modelled", "Replace each by a load and a generator.", "mpc.dcline"))


def _bus(row: Row, build: Builder) -> list[Bus]:
    title = f"{row['BUS_I']:.15g}"
    if row["BUS_TYPE"] not in BUS_TYPES.values():
        build.add(Fault("is not a bus type", "Give 1, 2, 3 or 4.", f"bus {title}", "BUS_TYPE", row["BUS_TYPE"]))
    high = None if row["VMAX"] in (0, math.inf) else row["VMAX"]
    limits = build.voltage_limits(title, None if row["VMIN"] in (0, -math.inf) else row["VMIN"], high)
    shunt = {"shunt_mw": row["GS"], "shunt_mvar": 0.0 - row["BS"]}
    return build.make(Bus, id=row["BUS_I"], vn_kv=row["BASE_KV"] or None, **limits, **shunt)


def _load(row: Row, build: Builder) -> list[Load]:
    bus = int(row["BUS_I"]) if row["BUS_I"].is_integer() else row["BUS_I"]
    return build.make(Load, name=f"load {bus}", bus=bus, p_mw=row["PD"], q_mvar=row["QD"], index=bus)


def _branch(row: Row, build: Builder) -> list[Branch]:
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


def _sources(rows: dict[int, Row], types: dict[float, float], build: Builder) -> tuple[list[Grid], list[Generator]]:
    """The first generator on a reference bus is its substation, and the first on a PV bus holds its voltage."""
    grids: list[Grid] = []
    generators: list[Generator] = []
    held: dict[float, float] = {}
    for number, row in rows.items():
        bus, name = row["GEN_BUS"], f"gen {number}"
        values: dict[str, Any] = {"bus": bus, "min_p_mw": row["PMIN"], "max_p_mw": row["PMAX"]}
        values |= {"min_q_mvar": row["QMIN"], "max_q_mvar": row["QMAX"]}
        if bus in held and held[bus] != row["VG"]:
            build.add(Fault("differs from another on the same bus", "Make them equal.", name, "VG", row["VG"]))
        if bus not in held and types.get(bus) in (BUS_TYPES["PV"], BUS_TYPES["REF"]):
            values["vm_pu"] = held[bus] = row["VG"]
        if "vm_pu" in values and types[bus] == BUS_TYPES["REF"]:
            grids += build.make(Grid, name, **values)
        else:
            generators += build.make(Generator, name=name, p_mw=row["PG"], q_mvar=row["QG"], **values)
    references = [bus for bus, kind in types.items() if kind == BUS_TYPES["REF"]]
    if not any(bus in held for bus in references):
        remedy = "Give one bus type 3, and a generator in service."
        build.add(Fault("no reference bus has a generator", remedy, field="mpc.gen"))
    elif unfed := [f"{bus:.15g}" for bus in references if bus not in held]:
        build.notes.append(f"Reference bus {listed(unfed)} has no generator in service, so it is a load bus.")
    return grids, generators


def _warn_of_unread_limits(branches: list[Row], generators: dict[int, Row], build: Builder) -> None:
    angled = [row for row in branches if any(0 < abs(row.get(key, 0)) < 360 for key in ("ANGMIN", "ANGMAX"))]
    if angled:
        names = [f"{row['F_BUS']:.15g}-{row['T_BUS']:.15g}" for row in angled]
        build.warn(f"The angle difference limits of branch {listed(names)} are left out.")
    if curved := [number for number, row in generators.items() if row.get("PC1", 0) != row.get("PC2", 0)]:
        build.warn(f"The capability curve of gen {listed(curved)} is left out: only its P and Q ranges hold.")
    if loads := [number for number, row in generators.items() if row["PMIN"] < row["PMAX"] == 0]:
        build.warn(f"The fixed power factor of gen {listed(loads)}, a dispatchable load, is left out.")
    if ramped := [number for number, row in generators.items() if row.get("RAMP_10") or row.get("RAMP_30")]:
        build.warn(f"The ramp rates of gen {listed(ramped)} are left out: give ramp_mw in the study.")
