"""The engine's linear parts as branches between two buses, and shunts at one."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from dispreg.data.elements import Bus
from dispreg.data.offline import OpenEnd, auxiliary_bus, open_end_name
from dispreg.data.phases import EARTH, PhaseBranch, Shunt
from dispreg.readers.opendss.wiring import TRANSFORMERS, Part, flat


class Branches:
    """``auxiliary`` are the buses at open ends, and inside transformers that join more than two buses."""

    def __init__(self, parts: Iterable[Part], bases: Mapping[str, float | None]) -> None:
        self._bases = bases
        self.branches: list[PhaseBranch] = []
        self.shunts: dict[str, list[Shunt]] = defaultdict(list)
        self.auxiliary: list[Bus] = []
        self.open_ends: list[OpenEnd] = []
        for part in parts:
            self._add(part)

    def _add(self, part: Part) -> None:
        is_transformer = part.name.partition(".")[0].lower() in TRANSFORMERS
        nodes = [node for _, numbers in part.terminals for node in numbers]
        places: dict[str, list[int]] = defaultdict(list)
        max_ka: dict[str, float | None] = {}
        firsts = itertools.accumulate((len(numbers) for _, numbers in part.terminals), initial=0)
        for (bus, numbers), first, limit in zip(part.terminals, firsts, part.max_ka, strict=False):
            # A line's earthed wire is a conductor with a limit. Any other earthed end is no more than earth.
            if any(numbers):
                kept = (k for k, node in enumerate(numbers) if node != EARTH or not is_transformer)
                places[bus] += [first + k for k in kept]
                max_ka.setdefault(bus, limit)
        order = [place for group in places.values() for place in group]
        siemens = part.siemens[np.ix_(order, order)]
        at = {bus: tuple(nodes[place] for place in group) for bus, group in places.items()}
        opened = {part.terminals[number][0] for number in part.open_terminals}
        if len(at) == 1 and part.is_closed:
            [(bus, numbers)] = at.items()
            self.shunts[bus].append(Shunt(part.name, numbers, flat(siemens)))
        elif len(at) == 2:
            start, end = at
            limits = {"max_i_ka": max_ka[start], "to_max_i_ka": None if max_ka[end] == max_ka[start] else max_ka[end]}
            # A part that is open at one end still draws its charging current at the other.
            hangs = part.enabled and len(opened) == 1
            ends = [self._open_end(part.name, bus) if hangs and bus in opened else bus for bus in at]
            values = {"siemens": flat(siemens), "in_service": part.is_closed or hangs, **limits}
            self._branch(part.name, ends, at[start], at[end], self._size(siemens, len(at[start]), start), **values)
        elif len(at) > 2:
            self._windings(part, at, siemens, max_ka, opened)

    def _windings(
        self, part: Part, at: dict[str, tuple[int, ...]], siemens: Any, max_ka: dict[str, Any], opened: set[str]
    ) -> None:
        """The first winding's branch has the whole matrix, and the others are plain connections from inside it."""
        (first, nodes), *others = at.items()
        inside, numbers = f"{part.name} windings", iter(range(1, len(siemens) + 1))
        self.auxiliary.append(auxiliary_bus(inside, self._bases.get(others[0][0])))
        inner = {bus: tuple(next(numbers) for _ in conductors) for bus, conductors in others}
        for bus, conductors in at.items():
            name = part.name if bus == first else f"{part.name} to {bus}"
            end = self._open_end(name, bus) if bus in opened else bus
            values = {"max_i_ka": max_ka[bus], "to_max_i_ka": np.inf if max_ka[bus] else None}
            if bus == first:
                size, all_inner = self._size(siemens, len(nodes), bus), sum(inner.values(), ())
                values |= {"siemens": flat(siemens)}
                self._branch(name, (end, inside), nodes, all_inner, size, in_service=part.enabled, **values)
            else:
                self._branch(name, (end, inside), conductors, inner[bus], 0j, in_service=part.enabled, **values)

    def _open_end(self, title: str, bus: str) -> str:
        self.auxiliary.append(auxiliary_bus(name := open_end_name(title), self._bases.get(bus)))
        self.open_ends.append(OpenEnd(name, bus))
        return name

    def _branch(
        self, name: str, ends: Iterable[str], start: tuple[int, ...], end: tuple[int, ...], z: complex, **values: Any
    ) -> None:
        a, b = ends
        self.branches.append(PhaseBranch(a, b, z.real, z.imag, name=name, from_nodes=start, to_nodes=end, **values))

    def _size(self, siemens: Any, conductors: int, bus: str) -> complex:
        """Roughly its impedance, in p.u. of 1 MVA."""
        own = complex(siemens.diagonal()[: min(conductors, 3)].mean()) * (self._bases.get(bus) or 1.0) ** 2
        return 1 / own if abs(own) > 1e-9 else 1e9 + 0j
