"""A network's loops, and where to open them."""

from __future__ import annotations

import heapq
import json
from collections import defaultdict
from collections.abc import Iterator, Sequence

from dispreg.base.errors import Fault, listed
from dispreg.data.limits import BranchLimits
from dispreg.data.offline import Switch
from dispreg.data.rules import BusId
from dispreg.data.topology import Graph, Link, in_parallel

_MOST_LOOPS, _MOST_BRANCHES = 10, 40


class Loops:
    """Each branch off the trees of least impedance from the substations closes a loop.

    So a ring is opened about where its two sides meet electrically, where it carries least.
    """

    def __init__(self, graph: Graph, switches: Sequence[Switch]) -> None:
        self._graph = graph
        self._feeding = self._shortest_paths()
        kept = {number for link in self._feeding.values() if link for number in link.branches}
        circuits: dict[frozenset[BusId], list[int]] = defaultdict(list)
        for number, branch in enumerate(graph.branches):
            circuits[frozenset(branch.ends)].append(number)
        bridged = {frozenset(switch.ends) for switch in switches if switch.in_service}
        self._openings: dict[int, BranchLimits] = {}
        for ends, numbers in circuits.items():
            whole = kept.isdisjoint(numbers) and ends not in bridged
            for circuit, number in enumerate(numbers[:1] if whole else numbers, 1):
                if number not in kept:
                    buses = graph.branches[number].ends
                    self._openings[number] = BranchLimits(*buses, in_service=False, circuit=None if whole else circuit)

    def openings(self) -> tuple[BranchLimits, ...]:
        return tuple(self._openings.values())

    def faults(self) -> Iterator[Fault]:
        for number, entry in list(self._openings.items())[:_MOST_LOOPS]:
            keys = [key for key in ("from_bus", "to_bus", "circuit", "in_service") if getattr(entry, key) is not None]
            typed = ", ".join(f"{key} = {json.dumps(getattr(entry, key), ensure_ascii=False)}" for key in keys)
            remedy = f"This needs a radial network, so open one of them in a study, such as with [[branch]] {typed}."
            yield Fault(self._described(number), remedy, "network")
        if (more := len(self._openings) - _MOST_LOOPS) > 0:
            remedy = "`dispreg init` and Network.branches_to_open propose where to open them all."
            yield Fault(f"there are {more} more loops", remedy, "network")

    def _shortest_paths(self) -> dict[int, Link | None]:
        graph = self._graph
        feeding: dict[int, Link | None] = {}
        # The number of links breaks ties, so that branches of no impedance make no long chains.
        queue: list[tuple[float, int, int, int]] = [(0.0, 0, root, -1) for root in sorted(graph.roots)]
        while queue:
            distance, steps, bus, up = heapq.heappop(queue)
            if bus in feeding:
                continue
            feeding[bus] = None if up < 0 else Link(up, bus, tuple(graph.mergeable(graph.neighbours[up][bus])))
            for down, parallel in graph.neighbours[bus].items():
                if down not in feeding:
                    length = in_parallel([abs(graph.impedance(number)) for number in graph.mergeable(parallel)])
                    heapq.heappush(queue, (distance + length, steps + 1, down, bus))
        return feeding

    def _described(self, closing: int) -> str:
        graph = self._graph
        ends = [graph.position[bus] for bus in graph.branches[closing].ends]
        left, right = (list(self._way_up(bus)) for bus in ends)
        roots = {way[-1].up if way else bus for way, bus in zip((left, right), ends, strict=True)}
        while left and right and left[-1] is right[-1]:
            del left[-1], right[-1]
        path = [*(link.branches[0] for link in reversed(left)), closing, *(link.branches[0] for link in right)]
        names = listed([graph.branches[number].title for number in path], _MOST_BRANCHES)
        if len(roots) > 1:
            return f"a loop between two substations runs through {names}"
        if len(path) == 1:
            return f"a loop runs through {names} and the switches that join its ends"
        if len(path) > 2:
            return f"a loop runs through {names}"
        if graph.have_one_ratio(*path):
            return f"a loop runs through the parallel {names}, and the current's split among them is undefined"
        return f"a loop runs through the parallel {names}, whose ratio or phase shift differs"

    def _way_up(self, bus: int) -> Iterator[Link]:
        while (link := self._feeding[bus]) is not None:
            yield link
            bus = link.up
