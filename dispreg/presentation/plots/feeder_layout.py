"""Where each bus of a network is drawn: at its own coordinates, or else in a one-line diagram."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dispreg.base.arrays import Matrix
from dispreg.data.network import Network

_MOSTLY = 0.8  # of the buses; the rest are drawn at a neighbour's place


@dataclass(frozen=True, eq=False)
class FeederLayout:
    """``points`` has a row for each bus. Each of ``paths`` is a line between the two buses in its row of ``ends``."""

    points: Matrix
    ends: list[tuple[int, int]]
    paths: list[Matrix]
    is_geographic: bool


def feeder_layout(network: Network) -> FeederLayout:
    pairs = ((network.position[one.from_bus], network.position[one.to_bus]) for one in network.branches)
    ends = sorted({(min(pair), max(pair)) for pair in pairs})
    parents = _spanning_trees(network, ends)
    points = np.array([(bus.x, bus.y) for bus in network.buses], dtype=float)
    known = np.isfinite(points).all(axis=1)
    if known.mean() >= _MOSTLY and len(np.unique(points[known], axis=0)) > max(1, known.sum() / 4):
        links = [(bus, parent) for bus, parent in parents.items() if parent is not None]
        for bus, neighbour in (*((parent, bus) for bus, parent in reversed(links)), *links):
            if not known[bus] and known[neighbour]:
                points[bus], known[bus] = points[neighbour], True
        return FeederLayout(points, ends, [points[list(pair)] for pair in ends], True)

    points = _one_line_diagram(parents)

    def path(start: int, end: int) -> Matrix:
        start, end = (end, start) if parents[start] == end else (start, end)
        corner = [(points[start, 0], points[end, 1])] if parents[end] == start else []
        return np.array([points[start], *corner, points[end]])

    return FeederLayout(points, ends, [path(*pair) for pair in ends], False)


def _spanning_trees(network: Network, ends: list[tuple[int, int]]) -> dict[int, int | None]:
    """Each bus's neighbour towards the nearest substation. A bus comes after that neighbour."""
    neighbours: list[list[int]] = [[] for _ in network.buses]
    for start, end in ends:
        neighbours[start].append(end)
        neighbours[end].append(start)
    parents: dict[int, int | None] = dict.fromkeys(network.roots)
    queue = list(parents)
    for bus in queue:
        fed = [other for other in neighbours[bus] if other not in parents]
        parents.update(dict.fromkeys(fed, bus))
        queue.extend(fed)
    return parents


def _one_line_diagram(parents: dict[int, int | None]) -> Matrix:
    """The longest path runs to the right. Each lateral hangs below, in the first row where it crosses nothing."""
    children: dict[int | None, list[int]] = {bus: [] for bus in (None, *parents)}
    length: dict[int, int] = {}
    for bus in reversed(parents):
        children[bus].sort(key=lambda child: -length[child])
        length[bus] = 1 + (length[children[bus][0]] if children[bus] else 0)
        children[parents[bus]].append(bus)
    points, lowest = np.zeros((len(parents), 2)), np.zeros(max(length.values()) + 1)
    waiting = [(root, 0, 0) for root in children[None]]  # a line's first bus, its column, and the column it hangs from
    while waiting:
        bus, first, hung = waiting.pop()
        last = first + length[bus]
        lowest[hung:last] = row = lowest[hung:last].max() + 1
        for column in range(first, last):
            points[bus] = column, -row
            laterals = children[bus][1:]
            # Directly below, a lateral's first bus would seem to feed its siblings or the line that it hangs from.
            shift = int(len(laterals) > 1)
            waiting += [(child, column + shift, column) for child in laterals]
            bus = next(iter(children[bus]), bus)
    return points
