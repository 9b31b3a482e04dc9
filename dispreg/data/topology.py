"""The trees of a radial network, found in linear time and without recursion."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from dispreg.data.elements import Branch, Bus
from dispreg.data.rules import BusId
from dispreg.errors import Fault, raise_faults

_MOST_NAMED = 40


@dataclass(frozen=True)
class Link:
    """The branches in parallel from bus ``up``, on the substation's side, to bus ``down``. All are positions."""

    up: int
    down: int
    branches: tuple[int, ...]


def find_links(
    buses: Sequence[Bus], branches: Sequence[Branch], position: Mapping[BusId, int], roots: Sequence[int]
) -> tuple[Link, ...]:
    """The links, each after the one that feeds it. Raises on loops, islands and unequal parallel ratios."""
    neighbours: list[dict[int, list[int]]] = [{} for _ in buses]
    faults = []
    for number, branch in enumerate(branches):
        a, b = position[branch.from_bus], position[branch.to_bus]
        if a == b:
            faults.append(branch.fault("to_bus", "is also its from_bus, which makes a loop", "Remove the branch."))
            continue
        neighbours[a].setdefault(b, []).append(number)
        neighbours[b].setdefault(a, []).append(number)

    feeding: dict[int, Link | None] = dict.fromkeys(roots)
    links, closing, queue = [], {}, list(roots)
    for up in queue:
        above = feeding[up]
        for down, members in neighbours[up].items():
            link = Link(up, down, tuple(members))
            if down not in feeding:
                feeding[down] = link
                links.append(link)
                queue.append(down)
            elif above is None or above.up != down:
                closing[link.branches] = link

    faults += [_loop_fault(link, feeding, branches) for link in list(closing.values())[:_MOST_NAMED]]
    if len(closing) > _MOST_NAMED:
        faults.append(Fault(f"there are {len(closing) - _MOST_NAMED} more loops", "The network must be radial."))
    if cut_off := [str(bus.id) for number, bus in enumerate(buses) if number not in feeding]:
        problem = f"an island: no branch leads from a substation to bus {_listed(cut_off)}"
        faults.append(Fault(problem, "Connect these buses, or remove them.", "network"))
    for link in links:
        faults.extend(_parallel_faults([branches[number] for number in link.branches], position))
    raise_faults(faults)
    return tuple(links)


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def _loop_fault(closing: Link, feeding: Mapping[int, Link | None], branches: Sequence[Branch]) -> Fault:
    left, right = (list(_way_up(bus, feeding)) for bus in (closing.up, closing.down))
    roots = {way[-1].up if way else bus for way, bus in ((left, closing.up), (right, closing.down))}
    while left and right and left[-1] is right[-1]:
        del left[-1], right[-1]
    names = _listed([branches[link.branches[0]].title for link in (*reversed(left), closing, *right)])
    what = "a loop" if len(roots) == 1 else "a loop between two substations"
    return Fault(f"{what} runs through {names}", "Open one of them: the network must be radial.", "network")


def _way_up(bus: int, feeding: Mapping[int, Link | None]) -> Iterator[Link]:
    while (link := feeding[bus]) is not None:
        yield link
        bus = link.up


def _parallel_faults(members: list[Branch], position: Mapping[BusId, int]) -> Iterator[Fault]:
    first = members[0]
    for other in members[1:]:
        same_way = position[other.from_bus] == position[first.from_bus]
        tap, shift = (other.tap, other.shift_degree) if same_way else (1 / other.tap, -other.shift_degree)
        if not math.isclose(tap, first.tap) or abs(math.remainder(shift - first.shift_degree, 360)) > 1e-9:
            problem = f"is in parallel with {first.title}, whose ratio or phase shift differs"
            yield other.fault("tap", problem, "Give both the same ratio, or open one.")
    impedances = [complex(member.r_pu, member.x_pu) for member in members]
    if len(members) > 1 and (impedances.count(0) > 1 or (all(impedances) and not sum(1 / z for z in impedances))):
        problem = f"the current's split among {_listed([member.title for member in members])} is undefined"
        yield Fault(problem, "Give these parallel branches their real impedances, or open all but one.", "network")
