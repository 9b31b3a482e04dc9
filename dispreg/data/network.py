"""A radial network with one or several substations."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

from dispreg.data import rules
from dispreg.data.elements import Branch, Bus, Generator, Grid, Load, StaticGenerator, duplicate_names
from dispreg.data.rules import BusId, Validated, field, instance_of, many
from dispreg.data.topology import Link, find_links
from dispreg.errors import Fault, InputError

MAX_BUSES = 200_000


@dataclass(frozen=True, repr=False)
class Network(Validated):
    """Trees of buses and branches, each fed by one of ``grids``. Parallel branches with one ratio are allowed.

    ``notes`` say what a reader assumed or left out.
    """

    kind = "network"

    buses: Sequence[Bus] = field(many(instance_of(Bus)))
    branches: Sequence[Branch] = field(many(instance_of(Branch)))
    grids: Sequence[Grid] = field(many(instance_of(Grid)))
    _: KW_ONLY
    loads: Sequence[Load] = field(many(instance_of(Load)), ())
    static_generators: Sequence[StaticGenerator] = field(many(instance_of(StaticGenerator)), ())
    generators: Sequence[Generator] = field(many(instance_of(Generator)), ())
    sn_mva: float = field(rules.number(1e-9), 1.0)
    name: str | None = field(rules.text, None)
    notes: Sequence[str] = field(many(rules.text), ())

    def __repr__(self) -> str:
        return f"<{self.title}: {len(self.buses)} buses, {len(self.branches)} branches, {len(self.grids)} grids>"

    @cached_property
    def position(self) -> Mapping[BusId, int]:
        """The place in ``buses`` of each id and alias."""
        return {name: number for number, bus in enumerate(self.buses) for name in (bus.id, *bus.aliases)}

    @cached_property
    def roots(self) -> tuple[int, ...]:
        """The position of each substation's bus."""
        buses = (grid.bus for grid in self.grids if grid.bus is not None)
        return tuple(self.position[bus] for bus in buses if bus in self.position)

    @cached_property
    def links(self) -> tuple[Link, ...]:
        return find_links(self.buses, self.branches, self.position, self.roots)

    @cached_property
    def grid_names(self) -> tuple[str, ...]:
        return tuple(grid.name or ("grid" if len(self.grids) == 1 else f"grid {grid.bus}") for grid in self.grids)

    def unknown_buses(self, elements: Iterable[Validated], *fields: str) -> Iterator[Fault]:
        for element in elements:
            for name in fields:
                if getattr(element, name) not in self.position:
                    yield self.unknown_bus(element.title, name, getattr(element, name))

    def unknown_bus(self, element: str, field: str, bus: object) -> Fault:
        some = ", ".join(repr(bus.id) for bus in self.buses[:5])
        remedy = f"Use the network's own id of a supplied bus, such as {some}."
        return Fault("is not a bus of the network", remedy, element, field, bus)

    def joint_faults(self) -> Iterator[Fault]:
        if len(self.buses) > MAX_BUSES:
            yield Fault(f"has {len(self.buses)} buses", f"The limit is {MAX_BUSES}.", self.title)
            return
        yield from duplicate_names(list(self.generators))
        yield from self.unknown_buses([*self.loads, *self.static_generators, *self.generators], "bus")
        wiring = [*self._id_faults(), *self.unknown_buses(self.branches, "from_bus", "to_bus"), *self._grid_faults()]
        yield from wiring
        if not wiring:
            try:
                _ = self.links
            except InputError as error:
                yield from error.faults

    def _id_faults(self) -> Iterator[Fault]:
        seen = set()
        for bus in self.buses:
            for name in map(str, (bus.id, *bus.aliases)):
                if name in seen:
                    yield Fault("is used twice", "Give each bus its own id.", bus.title, "id", name)
                seen.add(name)

    def _grid_faults(self) -> Iterator[Fault]:
        if not self.grids:
            yield Fault("has no substation", "Add a grid (a slack bus).", self.title, "grids")
        yield from self.unknown_buses(self.grids, "bus")
        if len(set(self.roots)) < len(self.roots):
            yield Fault("has two substations on one bus", "Keep one of them.", self.title, "grids")
        elif len(set(self.grid_names)) < len(self.grids):
            yield Fault("has two substations with one name", "Give each its own name.", self.title, "grids")
