"""The buses and branches of a pandapower net, from the per-unit tables that pandapower builds for ``runpp``."""

from __future__ import annotations

import math
import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from dispreg.data.elements import Branch, Bus
from dispreg.data.rules import BusId
from dispreg.errors import Fault, InputError, listed
from dispreg.readers.builder import Builder, Table
from dispreg.readers.pandapower.tables import rows

# Values from these upwards are what converters write for "no limit".
PLACEHOLDER_KA, PLACEHOLDER_MVA = 99.0, 9999.0

_MODEL_OPTIONS = ["trafo_model", "trafo3w_losses", "switch_rx_ratio"]
_MODEL_OPTIONS += ["consider_line_temperature", "neglect_open_switch_branches"]
_UNREAD_OPTIONS = ("tdpf", "distributed_slack", "enforce_p_lims", "enforce_q_lims")


class Circuit:
    """``node`` maps each supplied bus of the net to its place in pandapower's tables, which fused buses share."""

    def __init__(self, net: Any, build: Builder) -> None:
        from pandapower.pypower.idx_bus import BUS_TYPE, NONE

        self._net, self._build = net, build
        self._ppc = _per_unit_tables(net, build)
        self._live = self._ppc["bus"][:, BUS_TYPE] != NONE
        self._rows = rows(net, "bus")
        lookup = net._pd2ppc_lookups["bus"]
        self.node = {bus: int(lookup[bus]) for bus in self._rows if self._live[lookup[bus]]}
        if dead := [bus for bus in self._rows if bus not in self.node]:
            build.warn(f"Bus {listed(dead)} has no supply and is left out, with all that is connected there.")
        self._auxiliary: dict[int, str] = {}
        self._noted: dict[str, dict[str, None]] = defaultdict(dict)
        self.branches = [branch for place, part in enumerate(self._parts()) for branch in self._branch(place, *part)]
        self.buses = list(self._buses())
        build.notes += [note.format(listed(names, 3)) for note, names in self._noted.items()]

    def _parts(self) -> Iterator[tuple[str, int, str, Table]]:
        """For each row of the branch table: the element's table, index, winding and values."""
        spans = self._net._pd2ppc_lookups["branch"]
        for table in sorted(spans, key=spans.get):
            frame, values = self._net[table], rows(self._net, table)
            indices = (frame.index[self._net._impedance_bb_switches] if table == "switch" else frame.index).tolist()
            for winding in ("hv", "mv", "lv") if table == "trafo3w" else ("",):
                yield from ((table, index, winding, values.get(index, {})) for index in indices)

    def _branch(self, place: int, table: str, index: int, winding: str, row: Table) -> list[Branch]:
        from pandapower.pypower import idx_brch as column

        values = self._ppc["branch"][place].real.tolist()
        nodes = int(values[column.F_BUS]), int(values[column.T_BUS])
        if not (row and values[column.BR_STATUS] and self._live[nodes[0]] and self._live[nodes[1]]):
            return []
        title = f"{table} {index}"
        name = f"{title} {winding}".strip()
        if values[column.BR_R_ASYM] or values[column.BR_X_ASYM]:
            self._build.add(Fault("differs between its two directions", "Make rft, xft equal to rtf, xtf.", title))
        ends: list[BusId] = []
        for node, key in zip(nodes, _end_columns(table, winding), strict=True):
            if key and self.node.get(row[key]) == node:
                ends.append(row[key])
            else:
                ends.append(self._auxiliary.setdefault(node, f"{name} open end" if key else f"{title} inner bus"))
        return self._build.make(
            Branch,
            from_bus=ends[0],
            to_bus=ends[1],
            r_pu=values[column.BR_R],
            x_pu=values[column.BR_X],
            g_pu=values[column.BR_G],
            b_pu=values[column.BR_B],
            g_asym_pu=values[column.BR_G_ASYM] / 2,
            b_asym_pu=values[column.BR_B_ASYM] / 2,
            tap=values[column.TAP],
            shift_degree=values[column.SHIFT],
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
        from pandapower.pypower.idx_bus import BASE_KV, BS, GS

        fused: dict[int, list[int]] = defaultdict(list)
        for bus in sorted(self.node):
            fused[self.node[bus]].append(bus)
        for node in (*fused, *self._auxiliary):
            vn_kv, gs, bs = self._ppc["bus"][node, [BASE_KV, GS, BS]].tolist()
            values = {"id": self._auxiliary.get(node), "auxiliary": True, "min_vm_pu": 0.5, "max_vm_pu": 1.5}
            if node in fused:
                values = self._fused(fused[node])
            yield from self._build.make(Bus, vn_kv=vn_kv, shunt_mw=gs, shunt_mvar=0.0 - bs, **values)

    def _fused(self, buses: list[int]) -> Table:
        members = [self._rows[bus] for bus in buses]
        if len({row["vn_kv"] for row in members}) > 1:
            problem = "closed switches join these buses, whose nominal voltages differ"
            self._build.add(Fault(problem, "Open the switch, or mend vn_kv.", f"bus {listed(buses)}"))
        # pandapower fills in 0 and 2 where no limit was given.
        low = max((row["min_vm_pu"] for row in members if row.get("min_vm_pu", 0) > 0), default=None)
        high = min((row["max_vm_pu"] for row in members if row.get("max_vm_pu", 2) < 2), default=None)
        return {"id": buses[0], "aliases": buses[1:], **self._build.voltage_limits(buses[0], low, high)}


def _end_columns(table: str, winding: str) -> tuple[str, str]:
    """The columns that hold a branch's two buses; "" is a bus inside the element."""
    if winding:
        return ("hv_bus", "") if winding == "hv" else ("", f"{winding}_bus")
    special = {"trafo": ("hv_bus", "lv_bus"), "switch": ("bus", "element"), "xward": ("bus", "")}
    return special.get(table, ("from_bus", "to_bus"))


def _per_unit_tables(net: Any, build: Builder) -> Any:
    """The first step of ``runpp``. pandapower's public ``to_ppc`` neither takes these options nor keeps the rows."""
    from pandapower.auxiliary import _init_runpp_options
    from pandapower.pd2ppc import _pd2ppc

    given = net.get("user_pf_options") or {}
    unread = [key for key in _UNREAD_OPTIONS if given.get(key)]
    if unread := unread + ["trafo_loading"] * (given.get("trafo_loading") == "power"):
        build.warn(f"The net's power flow option {listed(unread)} is not followed.")
    options = {"algorithm": "nr", "calculate_voltage_angles": True, "init": "flat", "max_iteration": "auto"}
    options |= {"tolerance_mva": 1e-8, "trafo_model": "t", "trafo_loading": "current", "check_connectivity": True}
    options |= dict.fromkeys(("enforce_p_lims", "enforce_q_lims", "voltage_depend_loads"), False)
    options |= {"numba": False, "lightsim2grid": False} | {key: given[key] for key in _MODEL_OPTIONS if key in given}
    net._pd2ppc_lookups = dict.fromkeys(("bus", "bus_dc", "ext_grid", "gen", "branch", "branch_dc"))
    try:
        with warnings.catch_warnings(action="ignore"):
            _init_runpp_options(net, **options)
            return _pd2ppc(net)[0]
    except Exception as error:  # pandapower raises many kinds of error on a net that it cannot run.
        problem = f"pandapower cannot prepare it for a power flow ({type(error).__name__}: {str(error)[:200]})"
        raise InputError(Fault(problem, "Mend it until pandapower.runpp works.", "network")) from error
