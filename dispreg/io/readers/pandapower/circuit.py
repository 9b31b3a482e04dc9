"""The buses and branches of a pandapower net, from the per-unit tables that pandapower builds for ``runpp``."""

from __future__ import annotations

import copy
import json
import math
from collections import defaultdict
from collections.abc import Container, Iterator
from typing import Any

from dispreg.base.errors import Fault, listed
from dispreg.data.corrections import Correction
from dispreg.data.elements import Branch, Bus
from dispreg.data.offline import OpenEnd, auxiliary_bus, open_end_name
from dispreg.data.rules import FINITE, BusId
from dispreg.io.readers.builder import DEFAULT_MAX_VM_PU, DEFAULT_MIN_VM_PU, Builder, Table
from dispreg.io.readers.pandapower.per_unit import PerUnit
from dispreg.io.readers.pandapower.tables import rows

# Values from these upwards are what converters write for "no limit".
PLACEHOLDER_KA, PLACEHOLDER_MVA = 99.0, 9999.0


class PandapowerCircuit:
    """``node`` maps each supplied bus of the net to its place in pandapower's tables, which fused buses share.

    Branches whose names are in ``skip`` are not built.
    """

    def __init__(self, net: Any, build: Builder, skip: Container[str] = ()) -> None:
        self._build, self._tables = build, PerUnit(copy.copy(net))
        self._rows = rows(net, "bus")
        self.node = {bus: node for bus in self._rows if self._tables.is_live[node := self._tables.node[bus]]}
        self.open_ends: list[OpenEnd] = []
        self.corrections: list[Correction] = []
        self._auxiliary: dict[int, str] = {}
        self._noted: dict[str, dict[str, None]] = defaultdict(dict)
        self._free_gens: dict[int, list[Table]] = defaultdict(list)
        for row in filter(has_free_voltage, rows(net, "gen").values()):
            self._free_gens[row["bus"]].append(row)
        elements = {table: rows(net, table) for table in {table for table, _, _ in self._tables.elements}}
        self.branches: list[Branch] = []
        for (table, index, winding), values in zip(self._tables.elements, self._tables.branches, strict=True):
            if index in elements[table] and f"{table} {index} {winding}".strip() not in skip:
                self.branches += self._branch(values, table, index, winding, elements[table][index])
        self.buses = list(self._buses())
        build.notes += [note.format(listed(names, 3)) for note, names in self._noted.items()]

    def _branch(self, values: Table, table: str, index: int, winding: str, row: Table) -> list[Branch]:
        nodes = int(values["F_BUS"]), int(values["T_BUS"])
        if not (values["BR_STATUS"] and all(self._tables.is_live[node] for node in nodes)):
            return []
        title = f"{table} {index}"
        name = f"{title} {winding}".strip()
        if values["BR_R_ASYM"] or values["BR_X_ASYM"]:
            self._build.add(Fault("differs between its two directions", "Make rft, xft equal to rtf, xtf.", title))
        ends: list[BusId] = []
        for node, key in zip(nodes, end_columns(table, winding), strict=True):
            if key and self.node.get(row[key]) == node:
                ends.append(row[key])
                continue
            ends.append(self._auxiliary.setdefault(node, open_end_name(name) if key else f"{title} inner bus"))
            if key:
                self.open_ends.append(OpenEnd(ends[-1], row[key]))
        if table == "line" and not row["length_km"] and not set(nodes) & self._auxiliary.keys():
            self._noted["The length of {} is 0, so its buses are joined. Its rating still holds."][name] = None
        return self._build.make(
            Branch,
            from_bus=ends[0],
            to_bus=ends[1],
            r_pu=values["BR_R"],
            x_pu=values["BR_X"],
            g_pu=values["BR_G"],
            b_pu=values["BR_B"],
            g_asym_pu=values["BR_G_ASYM"] / 2,
            b_asym_pu=values["BR_B_ASYM"] / 2,
            tap=values["TAP"],
            shift_degree=values["SHIFT"],
            name=name,
            **self._ratings(table, title, winding, row),
        )

    def _ratings(self, table: str, title: str, winding: str, row: Table) -> Table:
        """The currents at which ``runpp`` reports a loading of ``max_loading_percent``."""
        if table == "switch":
            return {"max_i_ka": row["in_ka"]} if 0 < row.get("in_ka", 0) < PLACEHOLDER_KA else {}
        if table not in ("line", "trafo", "trafo3w"):
            self._noted["{} has no rating."][title] = None
            return {}
        rating = row.get("max_i_ka" if table == "line" else f"sn_{winding}_mva" if winding else "sn_mva", 0)
        percent = row.get("max_loading_percent", 100)
        if not rating or not percent or rating >= (PLACEHOLDER_KA if table == "line" else PLACEHOLDER_MVA):
            self._noted["The rating of {} is missing, zero or a placeholder, so it has no limit."][title] = None
            return {}
        if "max_loading_percent" not in row:
            self._noted["max_loading_percent defaults to 100 for {}."][title] = None
        rating *= percent / 100 * row.get("df", 1) * row.get("parallel", 1)
        if table == "line":
            return {"max_i_ka": rating}
        ka = {side: rating / math.sqrt(3) / row[f"vn_{side}_kv"] for side in ([winding] if winding else ["hv", "lv"])}
        return {"max_i_ka": ka.pop("hv", math.inf), "to_max_i_ka": next(iter(ka.values()), math.inf)}

    def _buses(self) -> Iterator[Bus]:
        fused: dict[int, list[int]] = defaultdict(list)
        for bus in sorted(self.node):
            fused[self.node[bus]].append(bus)
        for node, buses in fused.items():
            row = self._tables.nodes[node]
            values = {"vn_kv": row["BASE_KV"], "shunt_mw": row["GS"], "shunt_mvar": 0.0 - row["BS"]}
            yield from self._build.make(Bus, **values, **self._fused(buses))
        yield from (auxiliary_bus(name, self._tables.nodes[node]["BASE_KV"]) for node, name in self._auxiliary.items())

    def _fused(self, buses: list[int]) -> Table:
        members = [self._rows[bus] for bus in buses]
        if len({row["vn_kv"] for row in members}) > 1:
            problem = "closed switches join these buses, whose nominal voltages differ"
            self._build.add(Fault(problem, "Open the switch, or mend vn_kv.", f"bus {listed(buses)}"))
        gens = [row for bus in buses for row in self._free_gens.get(bus, ())]
        limits = self._build.voltage_limits(buses[0], *stated_voltage_limits(members + gens))
        if gens:
            defaults = DEFAULT_MIN_VM_PU, DEFAULT_MAX_VM_PU
            for key, own, default in zip(limits, stated_voltage_limits(members), defaults, strict=True):
                if limits[key] != (former := own or default):
                    reason = "it left out the voltage limits of a gen"
                    self.corrections.append(Correction(f"bus {buses[0]}", key, limits[key], former, reason))
        return {"id": buses[0], "aliases": buses[1:], **limits, **_place(members[0])}


def _place(bus: Table) -> Table:
    """The coordinates in a bus's GeoJSON point. A map is all that is lost without them."""
    try:
        point = json.loads(bus["geo"])
        x, y = (json.loads(point) if isinstance(point, str) else point)["coordinates"][:2]  # to_excel encodes it twice
        return {"x": FINITE(x), "y": FINITE(y)}
    except (KeyError, TypeError, ValueError, RecursionError):
        return {}


def has_free_voltage(gen: Table) -> bool:
    """Whether ``runopp`` chooses this gen's voltage."""
    return gen.get("controllable", True) and not gen.get("slack")


def stated_voltage_limits(elements: list[Table]) -> tuple[float | None, float | None]:
    """The tightest. pandapower fills in 0 and 2 where no limit was given."""
    low = max((row["min_vm_pu"] for row in elements if row.get("min_vm_pu", 0) > 0), default=None)
    return low, min((row["max_vm_pu"] for row in elements if row.get("max_vm_pu", 2) < 2), default=None)


def end_columns(table: str, winding: str = "") -> tuple[str, str]:
    """The columns that hold a branch's two buses; "" is a bus inside the element."""
    if winding:
        return ("hv_bus", "") if winding == "hv" else ("", f"{winding}_bus")
    special = {"trafo": ("hv_bus", "lv_bus"), "switch": ("bus", "element"), "xward": ("bus", "")}
    return special.get(table, ("from_bus", "to_bus"))
