"""A network with one or several substations."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property

from dispreg.base.display import Displayed
from dispreg.base.errors import Fault, InputError, listed, warn
from dispreg.data import rules
from dispreg.data.corrections import Correction
from dispreg.data.elements import Branch, Bus, Generator, Grid, Load, StaticGenerator, duplicate_names
from dispreg.data.layout import SwitchingLayout
from dispreg.data.limits import BranchLimits
from dispreg.data.local_controls import LocalControls
from dispreg.data.loops import Loops
from dispreg.data.offline import Offline, unsupplied_note
from dispreg.data.phases import AnyCase, DependentLoad, PhaseBus, mixed_faults
from dispreg.data.rules import BusId, Validated, field, instance_of, many
from dispreg.data.topology import Graph, Link

MAX_BUSES = 200_000


@dataclass(frozen=True, repr=False)
class Network(Validated, Displayed):
    """The supplied buses and the branches in service, fed by ``grids``. They may form loops.

    ``offline`` has what a study can switch in. ``notes`` say what a reader assumed or left out. With its
    file's ``local_controls``, each load case and step gets its own taps, capacitors and inverter outputs.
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
    offline: Offline = field(instance_of(Offline), Offline())
    corrections: Sequence[Correction] = field(many(instance_of(Correction)), ())
    local_controls: LocalControls | None = field(instance_of(LocalControls), None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not all(branch.in_service for branch in self.branches):
            self._set_open_branches_aside()

    def _set_open_branches_aside(self) -> None:
        given, parts = self.buses, SwitchingLayout(self).network_fields()
        # The cached views go too, since they count the open branches.
        values = {spec.name: getattr(self, spec.name) for spec in fields(self)} | parts
        vars(self).clear()
        vars(self).update(values)
        if cut_off := [bus.id for bus in given if bus.id not in self.position]:
            vars(self)["notes"] = (*self.notes, unsupplied_note(cut_off))
            warn(self.notes[-1], stacklevel=4)

    def __repr__(self) -> str:
        return f"<{self.title}: {len(self.buses)} buses, {len(self.branches)} branches, {len(self.grids)} grids>"

    @cached_property
    def position(self) -> Mapping[BusId, int]:
        """The place in ``buses`` of each id and alias."""
        places = {name: number for number, bus in enumerate(self.buses) for name in bus.ids}
        return places if self.is_balanced else AnyCase(places)

    @cached_property
    def is_balanced(self) -> bool:
        """Whether one phase stands for all three. If not, its parts are those of dispreg.data.phases."""
        return not any(isinstance(bus, PhaseBus) for bus in self.buses)

    @cached_property
    def suits_branch_flows(self) -> bool:
        """Whether the branch flow model describes it: balanced, radial, and with constant powers."""
        return self.is_balanced and self.is_radial and not self.depends_on_voltage

    @cached_property
    def depends_on_voltage(self) -> bool:
        """Whether the power of any load or static generator does."""
        return self.has_own_laws or any(isinstance(load, DependentLoad) for load in self.loads)

    @cached_property
    def has_own_laws(self) -> bool:
        """Whether any of them has a ``p_law`` or ``q_law``."""
        return any(one.has_law for one in (*self.loads, *self.static_generators))

    @cached_property
    def roots(self) -> tuple[int, ...]:
        """The position of each substation's bus."""
        buses = (grid.bus for grid in self.grids if grid.bus is not None)
        return tuple(self.position[bus] for bus in buses if bus in self.position)

    @cached_property
    def _graph(self) -> Graph:
        return Graph(len(self.buses), self.branches, self.position, self.roots)

    @property
    def is_radial(self) -> bool:
        """Whether each bus has one path to one substation. Parallel branches with one ratio are one path."""
        return self._graph.is_radial

    @property
    def links(self) -> tuple[Link, ...]:
        """The links from the substations outwards, each after its feeder. Raises an InputError that names any loops."""
        if not self.is_radial:
            raise InputError(Loops(self._graph, self.offline.switches).faults())
        return self._graph.links

    @property
    def spanning_links(self) -> tuple[Link, ...]:
        """Like ``links``, but with loops too: each bus has one link, on a path of the fewest to a substation."""
        return self._graph.links

    @cached_property
    def all_links(self) -> tuple[Link, ...]:
        """``spanning_links``, and then those that close loops."""
        graph = self._graph
        spanned = {frozenset((link.up, link.down)) for link in graph.links}
        pairs = ((a, b, tuple(branches)) for a, near in enumerate(graph.neighbours) for b, branches in near.items())
        return (*graph.links, *(Link(a, b, own) for a, b, own in pairs if a < b and frozenset((a, b)) not in spanned))

    def branches_to_open(self) -> tuple[BranchLimits, ...]:
        """Entries for a study that open every loop, with no more openings than that takes, and cut off no bus.

        Each bus keeps its path of least impedance to a substation.
        """
        return () if self.is_radial else Loops(self._graph, self.offline.switches).openings()

    @cached_property
    def grid_names(self) -> tuple[str, ...]:
        return tuple(grid.name or ("grid" if len(self.grids) == 1 else f"grid {grid.bus}") for grid in self.grids)

    def unknown_buses(self, elements: Iterable[Validated], *keys: str) -> Iterator[Fault]:
        for element in elements:
            for name in keys:
                if getattr(element, name) not in self.position:
                    yield self.unknown_bus(element.title, name, getattr(element, name))

    def unknown_bus(self, element: str, field: str, bus: object) -> Fault:
        if any(bus in other.ids for other in self.offline.buses):
            remedy = "Choose a supplied bus, or close a branch to it with [[branch]] in_service = true."
            return Fault("has no supply, since the branches to it are open", remedy, element, field, bus)
        some = ", ".join(repr(bus.id) for bus in self.buses[:5])
        remedy = f"Use the network's own id of a supplied bus, such as {some}."
        return Fault("is not a bus of the network", remedy, element, field, bus)

    def joint_faults(self) -> Iterator[Fault]:
        if len(self.buses) > MAX_BUSES:
            yield Fault(f"has {len(self.buses)} buses", f"The limit is {MAX_BUSES}.", self.title)
            return
        if not self.is_balanced:
            yield from mixed_faults(self.buses, (*self.branches, *self.grids))
        yield from duplicate_names(list(self.generators))
        yield from self.unknown_buses([*self.loads, *self.static_generators, *self.generators], "bus")
        wiring = [*self._id_faults(), *self.unknown_buses(self.branches, "from_bus", "to_bus"), *self._grid_faults()]
        yield from wiring
        if wiring:
            return
        for branch in (branch for branch in self.branches if branch.from_bus == branch.to_bus):
            yield branch.fault("to_bus", "is also its from_bus, which makes a loop", "Remove the branch.")
        if cut_off := [self.buses[place].id for place in self._graph.cut_off]:
            problem = f"an island: no branch leads from a substation to bus {listed(cut_off, 40)}"
            yield Fault(problem, "Connect these buses, or remove them.", "network")

    def _id_faults(self) -> Iterator[Fault]:
        seen = set()
        for bus in self.buses:
            for name in map(str, bus.ids):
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
