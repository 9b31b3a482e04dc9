"""A MATPOWER case's tables as a network."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dispreg.base.errors import Fault, InputError, listed, raise_faults
from dispreg.data import rules
from dispreg.data.corrections import freed_voltage
from dispreg.data.network import MAX_BUSES, Network
from dispreg.io.readers.builder import Builder
from dispreg.io.readers.matlab.columns import BRANCH, BUS, BUS_TYPES, GEN
from dispreg.io.readers.matpower.elements import (
    Row,
    pinned_substations,
    read_branch,
    read_bus,
    read_load,
    read_offline,
    read_sources,
    with_angles,
)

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
    solved = _is_solved_version_1(fields)
    tables = {key: fields[key][:, : needed if solved else None] for key, (_, needed, _) in _LAYOUT.items()}
    bus_rows, gen_rows, branch_rows = (_rows(table, key, build) for key, table in tables.items())
    _other_fields(fields, build)
    types = {row["BUS_I"]: row["BUS_TYPE"] for row in bus_rows}
    isolated = {bus for bus, kind in types.items() if kind == BUS_TYPES["NONE"]}
    if isolated:
        names = listed([f"{bus:.15g}" for bus in sorted(isolated)])
        build.warn(f"Bus {names} is isolated (type 4) and is left out, unless a study connects it.")
    live = [row for row in bus_rows if row["BUS_I"] not in isolated]
    closed = [row for row in branch_rows if row["BR_STATUS"] and not {row["F_BUS"], row["T_BUS"]} & isolated]
    buses = [bus for row in live for bus in read_bus(row, build)]
    branches = [branch for row in closed for branch in read_branch(row, build)]
    loads = [load for row in live if row["PD"] or row["QD"] for load in read_load(row, build)]
    running = {n: row for n, row in enumerate(gen_rows, 1) if row["GEN_STATUS"] > 0 and row["GEN_BUS"] not in isolated}
    grids, generators = read_sources(running, types, build)
    grids = with_angles(grids, bus_rows, build)
    build.notes += pinned_substations(grids, bus_rows)
    _warn_of_unread_limits(closed, running, build)
    networks = []
    # A dropped bus, branch or substation would show as islands that the file does not have.
    if len(buses) == len(live) and len(branches) == len(closed) and grids:
        opened, offline = read_offline(bus_rows, gen_rows, branch_rows, isolated)
        freed = [part for one in generators if one.flow_vm_pu for part in freed_voltage(one.name, one.flow_vm_pu)]
        rest = {"loads": loads, "generators": generators, "sn_mva": sn_mva, "name": name, "notes": build.final_notes()}
        rest |= {"offline": offline, "corrections": freed}
        networks = build.make(Network, buses=buses, branches=branches + opened, grids=grids, **rest)
    build.raise_faults()
    return networks[0]


def _is_solved_version_1(fields: Mapping[str, Any]) -> bool:
    """Whether the case is a solved one in version 1 of the format, as the widths of its tables tell.

    Its results then lie in the columns where version 2 has angle limits and capability curves.
    """
    gen, branch, version = fields["gen"].shape[1], fields["branch"].shape[1], fields.get("version", 1)
    return gen < GEN["APF"] and (gen == 14 or branch == 15 or (branch == 17 and bool(np.all(version == 1))))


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
