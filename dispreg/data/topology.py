"""How a network's buses are connected, found in linear time and without recursion."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

from dispreg.data.elements import Branch
from dispreg.data.rules import BusId

_Node = TypeVar("_Node", bound=Hashable)


@dataclass(frozen=True)
class Link:
    """The branches in parallel from bus ``up``, on the substation's side, to bus ``down``. All are positions."""

    up: int
    down: int
    branches: tuple[int, ...]


class Graph:
    """``neighbours[a][b]`` are the branches between two buses, and ``links`` span the buses that ``roots`` reach."""

    def __init__(
        self, size: int, branches: Sequence[Branch], position: Mapping[BusId, int], roots: Sequence[int]
    ) -> None:
        self.branches, self.position, self.roots = branches, position, roots
        self.neighbours: list[dict[int, list[int]]] = [{} for _ in range(size)]
        for number, branch in enumerate(branches):
            a, b = position[branch.from_bus], position[branch.to_bus]
            for here, there in {(a, b), (b, a)}:
                self.neighbours[here].setdefault(there, []).append(number)
        links, queue, reached = [], list(roots), set(roots)
        for up in queue:
            for down, members in self.neighbours[up].items():
                if down not in reached:
                    reached.add(down)
                    links.append(Link(up, down, tuple(members)))
                    queue.append(down)
        self.links = tuple(links)
        self.cut_off = [bus for bus in range(size) if bus not in reached]

    @cached_property
    def is_radial(self) -> bool:
        return sum(len(self.mergeable(link.branches)) for link in self.links) == len(self.branches)

    def mergeable(self, parallel: Sequence[int]) -> Sequence[int]:
        """The most of these parallel branches that act as one: with one ratio, and a defined split of the current."""
        if len(parallel) == 1:
            return parallel
        groups: list[list[int]] = []
        for number in parallel:
            group = next((group for group in groups if self.have_one_ratio(group[0], number)), None)
            if group is None:
                groups.append([number])
            else:
                group.append(number)
        alike = max(groups, key=len)
        impedances = {number: self.impedance(number) for number in alike}
        shorts = [number for number in alike if not impedances[number]]
        if not shorts and not sum(1 / z for z in impedances.values()):
            return alike[:1]
        return [number for number in alike if number not in shorts[1:]]

    def impedance(self, number: int) -> complex:
        return complex(self.branches[number].r_pu, self.branches[number].x_pu)

    def have_one_ratio(self, one: int, another: int) -> bool:
        first, other = self.branches[one], self.branches[another]
        same_way = self.position[other.from_bus] == self.position[first.from_bus]
        tap, shift = (other.tap, other.shift_degree) if same_way else (1 / other.tap, -other.shift_degree)
        return math.isclose(tap, first.tap) and abs(math.remainder(shift - first.shift_degree, 360)) <= 1e-9


def in_parallel(sizes: Sequence[float]) -> float:
    """The size of the impedance of parallel branches, roughly, from the sizes of their own."""
    return 1 / sum(1 / size for size in sizes) if all(sizes) else 0.0


def distances(starts: Iterable[_Node], pairs: Iterable[Sequence[_Node]]) -> dict[_Node, int]:
    """The fewest of ``pairs`` on a way from any of ``starts`` to each node that they reach, the nearest first."""
    neighbours: dict[_Node, list[_Node]] = defaultdict(list)
    for a, b in pairs:
        neighbours[a].append(b)
        neighbours[b].append(a)
    found = dict.fromkeys(starts, 0)
    queue = list(found)
    for node in queue:
        for other in neighbours[node]:
            if other not in found:
                found[other] = found[node] + 1
                queue.append(other)
    return found


def components(size: int, pairs: Iterable[Sequence[int]]) -> list[int]:
    """A label for each of ``size`` nodes, which those share that ``pairs`` connect. Labels count from 0 in order.

    Importing SciPy for this would take longer than the search, even on the largest feeders.
    """
    neighbours: list[list[int]] = [[] for _ in range(size)]
    for a, b in pairs:
        neighbours[a].append(b)
        neighbours[b].append(a)
    labels, count = [-1] * size, 0
    for start in range(size):
        if labels[start] < 0:
            labels[start], queue = count, [start]
            for node in queue:
                for other in neighbours[node]:
                    if labels[other] < 0:
                        labels[other] = count
                        queue.append(other)
            count += 1
    return labels
