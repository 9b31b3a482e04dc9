"""What a study can switch in a pandapower net, from a second reading of it with everything closed and nothing fused."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations
from typing import Any

from dispreg.base.errors import InputError
from dispreg.data.elements import Branch, Bus
from dispreg.data.offline import Offline, OpenEnd, Switch, Unusable, auxiliary_bus, open_end_name
from dispreg.io.readers.offline import OfflineBuilder
from dispreg.io.readers.pandapower.circuit import PandapowerCircuit
from dispreg.io.readers.pandapower.injections import InjectionReader
from dispreg.io.readers.pandapower.tables import BRANCH_TABLES, NEEDED, SWITCHED, UNSOUND, flow_options, rows


def offline_parts(net: Any, supplied: PandapowerCircuit, in_phases: bool) -> Offline:
    all_in_use = len(supplied.node) == len(net.bus) and all(net[table].in_service.all() for table in BRANCH_TABLES)
    if all_in_use and net.switch.closed.all() and not (net.switch.et == "b").any():
        return Offline()
    try:
        return _Switchgear(net, supplied).offline(in_phases)
    except InputError as error:
        return Offline(open_ends=supplied.open_ends, unusable=[Unusable((), str(error.faults[0]))])


class _Switchgear:
    def __init__(self, net: Any, supplied: PandapowerCircuit) -> None:
        self._net, self._supplied, self._build = net, supplied, OfflineBuilder()
        self._in_use = set(rows(net, "bus"))
        self._switches: list[Switch] = []
        self._open_at: dict[str, set[int]] = defaultdict(set)
        for index, row in rows(net, "switch").items():
            if row["et"] != "b":
                self._open_at[f"{SWITCHED[row['et']]} {row['element']}"] |= set() if row["closed"] else {row["bus"]}
            elif row["z_ohm"] <= 0 and {row["bus"], row["element"]} <= self._in_use:
                self._switches.append(Switch(f"switch {index}", (row["bus"], row["element"]), row["closed"]))
        known = {branch.title for branch in supplied.branches} | {switch.title for switch in self._switches}
        self._whole = PandapowerCircuit(all_closed(net), self._build, skip=known)
        self._buses = {bus.id: bus for bus in self._whole.buses}
        self._open_ends = [*supplied.open_ends, *self._whole.open_ends]

    def offline(self, in_phases: bool) -> Offline:
        branches = [self._as_switched(branch) for branch in self._whole.branches]
        dead = {bus: node for bus, node in self._whole.node.items() if bus not in self._supplied.node}
        there = InjectionReader(self._net, dead, self._build, in_phases)
        live = {name: bus for bus in self._supplied.buses for name in bus.ids}
        return self._build.offline(
            buses=[bus for name, bus in self._buses.items() if name not in live],
            fused=[bus for name, bus in self._buses.items() if name in live and live[name].aliases],
            branches=branches,
            switches=self._switches,
            open_ends=self._open_ends,
            loads=there.loads,
            static_generators=there.static_generators,
            generators=there.generators,
            unusable=[*self._unsound(), *self._faulty()],
        )

    def _as_switched(self, branch: Branch) -> Branch:
        table, number, *winding = branch.title.split()
        in_service = bool(self._net[table].at[int(number), "closed" if table == "switch" else "in_service"])
        terminals = [bus for bus in branch.ends if isinstance(bus, int)]
        open_at = [bus for bus in terminals if bus in self._open_at[f"{table} {number}"]]
        if winding and not in_service:
            in_service, open_at = True, terminals
        neglected = flow_options(self._net).get("neglect_open_switch_branches")
        if not in_service or (open_at and (neglected or (open_at == terminals and not winding))):
            return branch.replace(in_service=False)
        if not open_at:
            return branch
        end: Bus = auxiliary_bus(open_end_name(branch.title), self._buses[open_at[0]].vn_kv)
        self._buses[end.id] = end
        self._open_ends.append(OpenEnd(end.id, open_at[0]))
        return branch.replace(**{"from_bus" if branch.from_bus == open_at[0] else "to_bus": end.id})

    def _unsound(self) -> Iterator[Unusable]:
        for table in (*BRANCH_TABLES, "switch"):
            frame = self._net[table]
            frame = frame[frame.et == "b"] if table == "switch" else frame
            columns = [frame[column].tolist() for column in _bus_columns(table)] if len(frame) else []
            for index, unsound, *buses in zip(
                frame.index, frame.get(UNSOUND, [""] * len(frame)), *columns, strict=True
            ):
                out = [bus for bus in buses if bus not in self._in_use]
                if unsound:
                    reason = f"{table} {index} has no usable {unsound}"
                    yield from (Unusable(pair, reason) for pair in combinations(buses, 2))
                elif out and len(buses) == 2:
                    yield Unusable(tuple(buses), f"bus {out[0]} is out of service")

    def _faulty(self) -> Iterator[Unusable]:
        for fault in self._build.faults:
            table, number, *_ = f"{fault.element} - -".split()
            if table not in NEEDED or not number.isdigit():
                yield Unusable((), str(fault))
                continue
            row = self._net[table].loc[int(number)]
            buses = [int(number)] if table == "bus" else [int(row[column]) for column in _bus_columns(table)]
            yield from (Unusable(pair, str(fault)) for pair in combinations(buses, 2))
            if row.get("in_service", True):
                yield from (Unusable((bus,), str(fault)) for bus in buses if bus not in self._supplied.node)


def _bus_columns(table: str) -> list[str]:
    return [column for column in NEEDED[table].split() if column.endswith("bus") or column == "element"]


def all_closed(net: Any) -> Any:
    """A copy of the net with every branch and switch closed. Bus-bus switches get an impedance, so no buses fuse."""
    closed = copy.copy(net)
    for table in BRANCH_TABLES:
        closed[table] = net[table].assign(in_service=net[table][UNSOUND] == "" if UNSOUND in net[table] else True)
    closed.switch = net.switch.assign(closed=True, z_ohm=net.switch.z_ohm.where(net.switch.z_ohm > 0, 1.0))
    return closed
