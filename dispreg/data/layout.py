"""All parts of a network together, supplied or not, and which of them the closed branches supply."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from dispreg.base.errors import Fault, InputError, listed
from dispreg.data.elements import Branch, Bus
from dispreg.data.offline import OpenEnd, Switch, auxiliary_bus, open_end_name
from dispreg.data.rules import BusId
from dispreg.data.topology import components

_Part = TypeVar("_Part")
INJECTIONS = ("loads", "static_generators", "generators")


class SwitchingLayout:
    """A working copy of a Network in which fused buses stand apart. ``parts`` are its branches, then its switches."""

    def __init__(self, network: Any) -> None:
        self._network, self._offline = network, network.offline
        self._supplied = {frozenset(bus.ids): bus for bus in network.buses}
        members = {bus.id: bus for bus in self._offline.fused}
        apart = (member for bus in network.buses for member in self._apart(bus, members))
        self._buses: dict[BusId, Bus] = {bus.id: bus for bus in (*apart, *self._offline.buses)}
        self._open_ends: dict[BusId, BusId] = {end.auxiliary: end.bus for end in self._offline.open_ends}
        self.parts: list[Any] = [*network.branches, *self._offline.branches, *self._offline.switches]
        self.defaulted: list[BusId] = []

    def ends(self, part: Branch | Switch) -> tuple[BusId, ...]:
        """The buses that it joins when it is closed."""
        return tuple(self._open_ends.get(bus, bus) for bus in part.ends)

    def is_closed(self, part: Branch | Switch) -> bool:
        return part.in_service and self.ends(part) == part.ends

    def switch(self, number: int, closed: bool) -> None:
        part = self.parts[number]
        if isinstance(part, Switch):
            self.parts[number] = Switch(part.title, part.ends, closed)
            return
        ends = list(self.ends(part))
        for bus in set(part.ends) - set(ends):
            del self._open_ends[bus]
            self._buses.pop(bus, None)
        inner = [bus in self._buses and self._buses[bus].auxiliary for bus in ends]
        # A winding is switched at its terminal, and stays on its transformer's star point.
        if is_winding := not closed and inner.count(True) == 1:
            terminal, name = ends[inner.index(False)], open_end_name(part.title)
            self._buses[name] = auxiliary_bus(name, self._buses[terminal].vn_kv if terminal in self._buses else None)
            self._open_ends[name], ends[inner.index(False)] = terminal, name
        self.parts[number] = part.replace(from_bus=ends[0], to_bus=ends[1], in_service=closed or is_winding)

    def network_fields(self) -> dict[str, Any]:
        """The supplied parts, and the others as ``offline``."""
        buses = list(self._buses.values())
        place = {name: number for number, bus in enumerate(buses) for name in bus.ids}

        def joined_by(parts: Iterable[Branch | Switch]) -> list[int]:
            closed = (part.ends for part in parts if part.in_service)
            return components(len(buses), ((place[a], place[b]) for a, b in closed if a in place and b in place))

        switches, branches = _split(self.parts, lambda part: isinstance(part, Switch))
        island = joined_by(self.parts)
        fed = {island[place[grid.bus]] for grid in self._network.grids}
        dead = {name for name, number in place.items() if island[number] not in fed}
        nodes: dict[int, list[Bus]] = defaultdict(list)
        for node, bus in zip(joined_by(switches), buses, strict=True):
            if bus.id not in dead:
                nodes[node].append(bus)
        live: dict[str, Any] = {"buses": tuple(map(self._as_one, nodes.values()))}
        offline: dict[str, Any] = {"buses": [bus for bus in buses if bus.id in dead], "switches": switches}
        offline["fused"] = [bus for members in nodes.values() if len(members) > 1 for bus in members]
        offline["open_ends"] = [OpenEnd(*pair) for pair in self._open_ends.items()]
        live["branches"], offline["branches"] = _split(branches, lambda b: b.in_service and b.from_bus not in dead)
        for key in INJECTIONS:
            elements = (*getattr(self._network, key), *getattr(self._offline, key))
            offline[key], live[key] = _split(elements, lambda element: element.bus in dead)
        return live | {"offline": self._offline.replace(**offline)}

    def _apart(self, bus: Bus, members: dict[BusId, Bus]) -> list[Bus]:
        """The buses that were fused into one, with whatever was changed on it since."""
        if not bus.aliases or not all(name in members for name in bus.ids):
            return [bus]
        apart = [members[name] for name in bus.ids]
        as_read = self._fused(apart)
        keys = ("vn_kv", "min_vm_pu", "max_vm_pu")
        if changes := {key: getattr(bus, key) for key in keys if getattr(bus, key) != getattr(as_read, key)}:
            apart = [member.replace(**changes) for member in apart]
        for key in ("shunt_mw", "shunt_mvar"):
            if added := getattr(bus, key) - getattr(as_read, key):
                apart[0] = apart[0].replace(**{key: getattr(apart[0], key) + added})
        return apart

    def _as_one(self, members: Sequence[Bus]) -> Bus:
        ids = [name for member in members for name in member.ids]
        if unchanged := self._supplied.get(frozenset(ids)):
            return unchanged
        if len({member.vn_kv for member in members}) > 1:
            problem = "closed switches join these buses, whose nominal voltages differ"
            raise InputError(Fault(problem, "Open the switch, or mend vn_kv.", f"bus {listed(ids)}"))
        bus = self._fused(members)
        if any(getattr(bus, key) and not list(_stated(members, key)) for key in ("min_vm_pu", "max_vm_pu")):
            self.defaulted.append(bus.id)
        return bus

    def _fused(self, members: Sequence[Bus]) -> Bus:
        first, *others = sorted(members, key=lambda bus: (isinstance(bus.id, str), bus.id))
        return first.replace(
            aliases=[*first.aliases, *(name for bus in others for name in bus.ids)],
            min_vm_pu=max(_stated(members, "min_vm_pu"), default=self._offline.default_min_vm_pu),
            max_vm_pu=min(_stated(members, "max_vm_pu"), default=self._offline.default_max_vm_pu),
            shunt_mw=math.fsum(_stated(members, "shunt_mw")),
            shunt_mvar=math.fsum(_stated(members, "shunt_mvar")),
        )


def _stated(buses: Iterable[Bus], key: str) -> Iterator[float]:
    return (getattr(bus, key) for bus in buses if getattr(bus, key) is not None)


def _split(parts: Sequence[_Part], test: Callable[[_Part], bool]) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    return tuple(filter(test, parts)), tuple(part for part in parts if not test(part))
