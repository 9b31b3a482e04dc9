"""dispreg's own network format: TOML tables whose keys are the fields of the network's elements."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Mapping
from typing import Any

from dispreg.base.errors import Fault, InputError
from dispreg.data import rules
from dispreg.data.elements import Branch, Bus, Generator, Grid, Load, StaticGenerator
from dispreg.data.network import Network
from dispreg.io.readers.builder import Builder, Table

_BUS_DEFAULTS = {"vn_kv": rules.POSITIVE, "min_vm_pu": rules.NON_NEGATIVE, "max_vm_pu": rules.RATING}
_KEYS = ("name", "sn_mva", "notes", *_BUS_DEFAULTS, "bus", "branch", "grid", "load", "static_generator", "generator")
_BRANCH_KEYS = ("r_ohm", "x_ohm", *(spec.name for spec in dataclasses.fields(Branch)))


def plain_network(document: Table, name: str) -> Network:
    if "network" in document:
        raise InputError(Fault("is a study, not a network", "Give the network's own file."))
    build = Builder()
    document = build.known_keys(document, _KEYS)
    sn_mva = build.checked(rules.number(1e-9), document.get("sn_mva", 1.0), "", "sn_mva", 1.0)
    name = build.checked(rules.text, document.get("name", name), "", "name")
    build.notes += build.checked(rules.many(rules.text), document.get("notes", ()), "", "notes", ())
    buses = _buses(document, build)
    voltages = {name: bus.vn_kv for bus in buses for name in bus.ids}
    branches = [
        branch
        for title, table in build.tables(document, "branch")
        for branch in build.from_table(Branch, title, _in_per_unit(table, title, voltages, sn_mva, build))
    ]
    grids = [grid for title, table in build.tables(document, "grid") for grid in build.from_table(Grid, title, table)]
    wired = not build.faults
    injections: dict[str, Any] = {"loads": [], "static_generators": [], "generators": []}
    for key, kind in (("load", Load), ("static_generator", StaticGenerator), ("generator", Generator)):
        for number, (title, table) in enumerate(build.tables(document, key), 1):
            unnamed = {"name": f"{kind.kind} {number}"} | ({} if kind is Generator else {"index": number})
            injections[key + "s"] += build.from_table(kind, title, unnamed | table)
    networks = []
    # A dropped bus or branch would show as islands that the file does not have.
    if wired:
        parts = {"buses": buses, "branches": branches, "grids": grids, **injections}
        networks = build.make(Network, **parts, sn_mva=sn_mva, name=name, notes=build.final_notes())
    build.raise_faults()
    return networks[0]


def _buses(document: Table, build: Builder) -> list[Bus]:
    given = {key: build.checked(rule, document[key], "", key) for key, rule in _BUS_DEFAULTS.items() if key in document}
    buses = []
    for title, table in build.tables(document, "bus"):
        for bus in build.from_table(Bus, title, given | table):
            with build.collecting():
                buses.append(bus.replace(**build.voltage_limits(bus.id, bus.min_vm_pu, bus.max_vm_pu)))
    return buses


def _in_per_unit(table: Table, title: str, voltages: Mapping[Any, Any], sn_mva: float, build: Builder) -> Table:
    """Converts ``r_ohm`` and ``x_ohm``, which are referred to the to bus's side."""
    table = build.known_keys(table, _BRANCH_KEYS, title)
    for ohm, pu in (("r_ohm", "r_pu"), ("x_ohm", "x_pu")):
        if ohm not in table:
            continue
        value = build.checked(rules.FINITE, table.pop(ohm), title, ohm, 0.0)
        # A bus that is not known is reported with the network's wiring.
        vn_kv = voltages.get(bus, 1.0) if isinstance(bus := table.get("to_bus"), Hashable) else 1.0
        if pu in table:
            build.add(Fault(f"is given twice, as {pu} too", "Keep one of them.", title, ohm, value))
        elif vn_kv is None:
            build.add(Fault("needs the to bus's voltage", "Give that bus its vn_kv.", title, ohm, value))
        table[pu] = value * sn_mva / vn_kv / vn_kv if vn_kv else 0.0
    return table
