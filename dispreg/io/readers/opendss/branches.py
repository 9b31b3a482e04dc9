"""The engine's linear parts as branches between two buses, and shunts at one."""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dispreg.data.elements import Bus
from dispreg.data.offline import OpenEnd, auxiliary_bus, open_end_name
from dispreg.data.phases import EARTH, PhaseBranch, Shunt
from dispreg.io.readers.opendss.wiring import TRANSFORMERS, WiredPart, flat


class Branches:
    """``auxiliary`` are the buses at open ends, and inside parts that do not simply join two buses."""

    def __init__(self, parts: Iterable[WiredPart], bases: Mapping[str, float | None]) -> None:
        self._bases = bases
        self.branches: list[PhaseBranch] = []
        self.shunts: dict[str, list[Shunt]] = defaultdict(list)
        self.auxiliary: list[Bus] = []
        self.open_ends: list[OpenEnd] = []
        for part in parts:
            self._add(part)

    def _add(self, part: WiredPart) -> None:
        ends, siemens = _ends(part)
        opened = {part.terminals[number][0] for number in part.open_terminals}
        buses = [end.bus for end in ends]
        if len(ends) == 1 and part.is_closed:
            self._within_bus(part, ends[0], siemens)
        elif len(ends) == len(set(buses)) == 2:
            start, end = ends
            limits = {"max_i_ka": start.max_ka, "to_max_i_ka": None if end.max_ka == start.max_ka else end.max_ka}
            # A part that is open at one end still draws its charging current at the other.
            hangs = part.enabled and len(opened) == 1
            buses = [self._open_end(part.name, bus) if hangs and bus in opened else bus for bus in buses]
            values = {"siemens": flat(siemens), "in_service": part.is_closed or hangs, **limits}
            self._branch(part.name, buses, start.nodes, end.nodes, self._size(siemens, start), **values)
        elif len(ends) > 1:
            self._windings(part, ends, siemens, opened)

    def _within_bus(self, part: WiredPart, end: _End, siemens: Any) -> None:
        """Only branches have limits, so a rated part becomes a branch that leads to no node."""
        if end.max_ka is None:
            self.shunts[end.bus].append(Shunt(part.name, end.nodes, flat(siemens)))
            return
        self.auxiliary.append(auxiliary_bus(inside := f"{part.name} inside", self._bases.get(end.bus)))
        values = {"siemens": flat(siemens), "max_i_ka": end.max_ka}
        self._branch(part.name, (end.bus, inside), end.nodes, (), self._size(siemens, end), **values)

    def _windings(self, part: WiredPart, ends: list[_End], siemens: Any, opened: set[str]) -> None:
        """The first winding's branch has the whole matrix, and the others are plain connections from inside it."""
        first, *others = ends
        inside, numbers = f"{part.name} windings", itertools.count(1)
        self.auxiliary.append(auxiliary_bus(inside, self._bases.get(others[0].bus)))
        inner = [tuple(next(numbers) for _ in end.nodes) for end in others]
        uses = Counter(end.bus for end in others)
        for end, to_nodes in zip(ends, [sum(inner, ()), *inner], strict=True):
            name = part.name if end is first else f"{part.name} to {end.bus}"
            if end is not first and uses[end.bus] > 1:
                name = ".".join(map(str, (name, *end.nodes)))
            bus = self._open_end(name, end.bus) if end.bus in opened else end.bus
            values: dict[str, Any] = {"max_i_ka": end.max_ka, "to_max_i_ka": np.inf if end.max_ka else None}
            size = 0j
            if end is first:
                values["siemens"], size = flat(siemens), self._size(siemens, end)
            self._branch(name, (bus, inside), end.nodes, to_nodes, size, in_service=part.enabled, **values)

    def _open_end(self, title: str, bus: str) -> str:
        self.auxiliary.append(auxiliary_bus(name := open_end_name(title), self._bases.get(bus)))
        self.open_ends.append(OpenEnd(name, bus))
        return name

    def _branch(
        self, name: str, ends: Iterable[str], start: tuple[int, ...], end: tuple[int, ...], z: complex, **values: Any
    ) -> None:
        a, b = ends
        self.branches.append(PhaseBranch(a, b, z.real, z.imag, name=name, from_nodes=start, to_nodes=end, **values))

    def _size(self, siemens: Any, end: _End) -> complex:
        """A rough impedance of the part as seen from its first end, in p.u. of 1 MVA."""
        diagonal = siemens.diagonal()[: min(len(end.nodes), 3)]
        own = complex(diagonal.sum() / len(diagonal)) * (self._bases.get(end.bus) or 1.0) ** 2
        return 1 / own if abs(own) > 1e-9 else 1e9 + 0j


class _End(NamedTuple):
    """The conductors of a part that lie at one bus and share one limit, such as both halves of a centre tap."""

    bus: str
    nodes: tuple[int, ...]
    max_ka: float | None


def _ends(part: WiredPart) -> tuple[list[_End], Any]:
    """The part's ends, and its matrix in the order of their conductors."""
    is_transformer = part.kind in TRANSFORMERS
    nodes: list[int] = []
    places: dict[tuple[str, float | None], list[int]] = defaultdict(list)
    for (bus, numbers), limit in zip(part.terminals, part.max_ka, strict=True):
        # A line's earthed wire is a conductor with a limit. Any other earthed end is no more than earth.
        if any(numbers):
            kept = (k for k, node in enumerate(numbers, len(nodes)) if node != EARTH or not is_transformer)
            places[bus, limit] += kept
        nodes += numbers
    ends = [_End(bus, tuple(nodes[place] for place in group), limit) for (bus, limit), group in places.items()]
    order = [place for group in places.values() for place in group]
    return ends, part.siemens if order == list(range(len(nodes))) else part.siemens[np.ix_(order, order)]
