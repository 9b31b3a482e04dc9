"""From the name that `check` gives a limit to the element and study key that set the limit."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import cast

from dispreg.data.phases import PhaseBranch
from dispreg.data.study import Study
from dispreg.physics.named_limits import current_limit, output_limit, power_rating, ramp_limit, voltage_limit
from dispreg.physics.network_limits import end_limits
from dispreg.physics.ports.build import circuit_of

Titled = Iterable[tuple[str, int]]


@dataclass(frozen=True)
class Owner:
    """The "bus", "link" or "source" at position ``number``, whose ``key`` sets a limit.

    A unit at the bus in position ``bus``, or farther out, can relieve the limit.
    """

    element: str
    number: int
    key: str
    bus: int


def owners(study: Study) -> dict[str, list[Owner]]:
    """The owners of each limit, by its name."""
    network = study.network
    found: dict[str, list[Owner]] = defaultdict(list)
    voltages, currents = _titles(study)
    # Only the limits' names matter here, so each is made with the value 0.
    for title, place in voltages:
        for key, is_upper in (("min_vm_pu", False), ("max_vm_pu", True)):
            found[voltage_limit(title, 0, is_upper).name].append(Owner("bus", place, key, place))
    links = {branch: (number, link.down) for number, link in enumerate(network.all_links) for branch in link.branches}
    for title, branch in currents:
        if branch in links:  # One that joins the nodes of a single bus is in no link.
            number, down = links[branch]
            found[current_limit(title, 0).name].append(Owner("link", number, "max_i_ka", down))
            found[power_rating(title, 0).name].append(Owner("link", number, "max_s_mva", down))
    for number, source in enumerate(study.sources):
        for name, key in _source_keys(source.name):
            found[name].append(Owner("source", number, key, network.position[source.bus]))
    return dict(found)


def _source_keys(source: str) -> Iterator[tuple[str, str]]:
    """The name of each limit of a source, with the study key that sets it."""
    yield f"{source} inverter rating", "max_s_mva"
    for end, is_upper in (("min", False), ("max", True)):
        yield output_limit(source, 0, is_upper, is_reactive=False).name, f"{end}_p_mw"
        yield output_limit(source, 0, is_upper, is_reactive=True).name, f"{end}_q_mvar"
        yield ramp_limit(source, 0, is_upper).name, "ramp_mw"


def _titles(study: Study) -> tuple[Titled, Titled]:
    """The title of each limited voltage with its bus's position, and of each limited current with its branch's."""
    network = study.network
    if network.is_balanced:
        at_from_ends = end_limits(study)[0][: len(network.branches)]
        return (
            [(f"bus {bus.id}", place) for place, bus in enumerate(network.buses)],
            [(title, number) for number, title in enumerate(at_from_ends)],
        )
    circuit, branches = circuit_of(study), cast(Sequence[PhaseBranch], network.branches)
    of_conductors = [number for number, one in enumerate(branches) for _ in (*one.from_nodes, *one.to_nodes)]
    return (
        zip(circuit.voltages.titles, circuit.voltages.bus.tolist(), strict=True),
        zip(circuit.conductors.titles, of_conductors, strict=True),
    )
