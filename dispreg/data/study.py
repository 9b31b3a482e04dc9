"""A study: a network, its limits, what may be redispatched and what is uncertain."""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

from dispreg.base.display import Displayed
from dispreg.base.errors import Fault, InputError, listed, suggest
from dispreg.base.registry import FORMULATIONS
from dispreg.data import rules
from dispreg.data.control_faults import control_faults
from dispreg.data.controls import Battery, Control, FlexibleGroup, FlexibleLoad, inverters
from dispreg.data.customers import Customer, Customers, each_customer
from dispreg.data.elements import Branch, Generator, Grid, duplicate_names
from dispreg.data.limits import BranchLimits, Constraint, Limits
from dispreg.data.network import Network
from dispreg.data.phases import phase_faults
from dispreg.data.rules import Validated, field, instance_of, many
from dispreg.data.switching import Switching
from dispreg.data.taps import Tap, TapChanger, substation_tap
from dispreg.data.units import Axis, LoadGroup, Renewable, RenewableGroup, UncertainLoad

PHYSICS = ("balance", "voltage_drop", "branch_flow", "setpoint")
FAMILIES = (*PHYSICS, "capacity", "ramping", "current", "voltage", "rating")


def _constraint(value: Any) -> Any:
    if not isinstance(value, Constraint) and not (hasattr(value, "add_to") and hasattr(value, "name")):
        raise ValueError("has the wrong type", "Give a Constraint, or a ConstraintFamily with a name.")
    return value


def _formulation(value: Any) -> Any:
    is_object = hasattr(value, "feeder") and not isinstance(value, type)
    return value if is_object else rules.one_of(*FORMULATIONS.names())(value)


@dataclass(frozen=True, repr=False)
class Study(Validated, Displayed):
    """Everything that defines a dispatchable region.

    A generator replaces the network's generator of the same name. ``constraints`` are added to the built-in families;
    a `ConstraintFamily` named like one replaces it. ``without`` names families to leave out. The ``formulation``,
    a name or an object, is by default the one that the network needs. With ``strict``, no claim of "impossible" rests
    on an assumption.
    """

    kind = "study"

    network: Network = field(instance_of(Network))
    _: KW_ONLY
    renewables: Sequence[Renewable | RenewableGroup] = field(many(instance_of(Renewable, RenewableGroup)), ())
    loads: Sequence[UncertainLoad | LoadGroup] = field(many(instance_of(UncertainLoad, LoadGroup)), ())
    generators: Sequence[Generator] = field(many(instance_of(Generator)), ())
    grid: Grid | Sequence[Grid] = field(many(instance_of(Grid)), ())
    limits: Limits = field(instance_of(Limits), Limits())
    branches: Sequence[BranchLimits] = field(many(instance_of(BranchLimits)), ())
    constraints: Sequence[Any] = field(many(_constraint), ())
    without: Sequence[str] = field(many(rules.one_of(*FAMILIES)), ())
    name: str | None = field(rules.text, None)
    customers: Sequence[Customers] = field(many(instance_of(Customers)), ())
    formulation: Any = field(_formulation, None)
    tap_changers: Sequence[TapChanger] = field(many(instance_of(TapChanger)), ())
    flexible_loads: Sequence[FlexibleLoad | FlexibleGroup] = field(many(instance_of(FlexibleLoad, FlexibleGroup)), ())
    batteries: Sequence[Battery] = field(many(instance_of(Battery)), ())
    strict: bool = field(rules.flag, False)

    def __repr__(self) -> str:
        return f"<{self.title}: {len(self.network.buses)} buses, units {listed(self.units) or 'none'}>"

    @property
    def units(self) -> tuple[str, ...]:
        """The names of the region's axes: renewables first, then loads, then customers."""
        return tuple(unit.name for unit in self._uncertain)

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        return tuple(unit.axis(self.operated.network) for unit in self._uncertain)

    @cached_property
    def sources(self) -> tuple[Generator, ...]:
        """Everything that can be dispatched, with the study's values: substations, then generators, then controls."""
        if self._switches:
            return self.operated.sources
        shared = {spec.name for spec in dataclasses.fields(Generator)} & {
            spec.name for spec in dataclasses.fields(Grid)
        }
        substations = [Generator(**{key: getattr(grid, key) for key in shared}) for grid in self.substations]
        generators = {generator.name: generator for generator in (*self.network.generators, *self.generators)}
        # A control that was handed back among the generators is made anew from its own entry.
        return (*substations, *(one for one in generators.values() if not isinstance(one, Control)), *self._controls)

    @cached_property
    def substations(self) -> tuple[Grid, ...]:
        """The network's grids, with the study's values applied."""
        network = self.operated.network
        return tuple(map(self.operated._substation, network.grids, network.grid_names))

    @cached_property
    def taps(self) -> tuple[Tap, ...]:
        """The transformers' tap changers, and then the substations whose voltage is a control."""
        return (*(changer.tap for changer in self.tap_changers), *filter(None, map(substation_tap, self.substations)))

    @property
    def has_tap_controls(self) -> bool:
        return bool(self.taps)

    @property
    def has_controls(self) -> bool:
        """Whether there is more to dispatch, or to limit it, than generators with plain ranges."""
        return self.has_tap_controls or any(source.is_coupled for source in self.sources)

    @cached_property
    def _controls(self) -> tuple[Control, ...]:
        entries: tuple[FlexibleLoad | FlexibleGroup | Battery, ...] = (*self.flexible_loads, *self.batteries)
        own = [inverter for unit in self.renewables for inverter in inverters(unit, self.network)]
        return (*own, *(source for entry in entries for source in entry.sources(self.network)))

    @cached_property
    def rated_branches(self) -> tuple[Branch, ...]:
        """``network.branches`` with the study's limits applied. For those after switching, ask ``operated``."""
        own = {self._ends(limits): limits for limits in self.branches if limits.has_limits}
        if not own and self.limits.max_i_ka is None and self.limits.max_s_mva is None:
            return tuple(self.network.branches)
        rated = []
        for branch in self.network.branches:
            changes: dict[str, float | None] = {}
            for limits in (self.limits, own.get(self._ends(branch))):
                if limits is not None and limits.max_i_ka is not None:
                    changes.update(max_i_ka=limits.max_i_ka, to_max_i_ka=None)
                if limits is not None and limits.max_s_mva is not None:
                    changes.update(max_s_mva=limits.max_s_mva)
            rated.append(branch.replace(**changes) if changes else branch)
        return tuple(rated)

    @property
    def operated(self) -> Study:
        """The study whose network has just the branches in service. The equations are written for this one."""
        return self._switched if self._switches else self

    @property
    def _switches(self) -> bool:
        return any(entry.in_service is not None for entry in self.branches)

    @cached_property
    def _switched(self) -> Study:
        switching = Switching(self.network, self.branches)
        return self.replace(network=switching.network, branches=switching.limits)

    @property
    def replaced_families(self) -> tuple[str, ...]:
        """The built-in families that a user's own family stands in for. A plain constraint's name is only a name."""
        own = {constraint.name for constraint in self.constraints if not isinstance(constraint, Constraint)}
        return tuple(name for name in FAMILIES if name in own)

    @property
    def has_standard_physics(self) -> bool:
        """Whether equations (2)-(5) stand as built in, so that a power flow speaks for this study."""
        return not set(PHYSICS) & {*self.without, *self.replaced_families}

    @cached_property
    def _uncertain(self) -> tuple[Renewable | RenewableGroup | UncertainLoad | LoadGroup | Customer, ...]:
        own: tuple[Renewable | RenewableGroup | UncertainLoad | LoadGroup, ...] = (*self.renewables, *self.loads)
        if not self.customers:
            return own
        network = self.operated.network
        taken = [*network.grid_names, *(one.name for one in (*own, *network.generators, *self.generators))]
        return (*own, *each_customer(self.customers, network, taken))

    @property
    def _grids(self) -> Sequence[Grid]:
        return (self.grid,) if isinstance(self.grid, Grid) else self.grid

    def _ends(self, branch: Branch | BranchLimits) -> frozenset[int | None]:
        return frozenset(self.network.position.get(bus) for bus in (branch.from_bus, branch.to_bus))

    def _substation(self, grid: Grid, name: str) -> Grid:
        unlimited = {"min_p_mw": -math.inf, "max_p_mw": math.inf, "min_q_mvar": -math.inf, "max_q_mvar": math.inf}
        values: dict[str, Any] = {"name": name, "vm_pu": 1.0, **unlimited}
        position: Any = self.network.position
        general = [given for given in self._grids if given.bus is None]
        own = [given for given in self._grids if position.get(given.bus) == position[grid.bus]]
        for given in (grid, *general, *own):
            values.update({key: value for key, value in dataclasses.asdict(given).items() if value is not None})
        shared = {spec.name for spec in dataclasses.fields(Grid)}
        return Grid(**{key: value for key, value in values.items() if key in shared})

    def joint_faults(self) -> Iterator[Fault]:
        if self._switches:
            # The operated study checks the rest.
            try:
                _ = self.operated
            except InputError as error:
                yield from error.faults
            return
        try:
            _ = self._uncertain
        except InputError as error:
            yield from error.faults
            return
        yield from (unit_faults := list(self._unit_faults()))
        yield from self._branch_faults()
        yield from duplicate_names(list(self.generators))
        yield from self.network.unknown_buses(self.generators, "bus")
        yield from self._grid_faults()
        for name, count in Counter(constraint.name for constraint in self.constraints).items():
            if count > 1:
                yield Fault("is used twice", "Give each its own name.", f"constraint {name}", "name", name)
        try:
            sources = self.sources
        except InputError as error:
            yield from (fault for fault in error.faults if fault not in unit_faults)
            return
        yield from duplicate_names([*sources, *self._uncertain])
        if not unit_faults:
            yield from control_faults(self.network, self.axes, sources, self.substations, self.tap_changers)
        yield from self._phase_faults()
        yield from self._setpoint_faults()
        yield from self._term_faults()

    def _unit_faults(self) -> Iterator[Fault]:
        owner: dict[int, str] = {}
        for unit in self._uncertain:
            try:
                members = unit.axis(self.network).members
            except InputError as error:
                yield from error.faults
                continue
            if taken := [member for member in members if id(member) in owner]:
                problem = f"chooses {taken[0].title}, which is already in {owner[id(taken[0])]}"
                yield Fault(problem, "Put each element in one group only.", unit.title)
            owner.update({id(member): unit.name for member in members})

    def _phase_faults(self) -> Iterator[Fault]:
        network = self.network
        entries: tuple[Any, ...] = (*self.renewables, *self.loads, *self.flexible_loads, *self.batteries)
        for one in (*entries, *network.generators, *self.generators):
            if getattr(one, "phases", None) and one.bus in network.position:
                yield from phase_faults(network.buses[network.position[one.bus]], one.phases, one.title)

    def _branch_faults(self) -> Iterator[Fault]:
        known = {self._ends(branch) for branch in self.network.branches} if self.branches else set()
        seen = set()
        for limits in self.branches:
            if self._ends(limits) not in known:
                remedy = "Give the two ends of a branch in service, or close an open one with in_service = true."
                yield Fault("is not in the network", remedy, limits.title)
            elif self._ends(limits) in seen:
                yield Fault("is given twice", "Merge the two entries.", limits.title)
            seen.add(self._ends(limits))
        buses, position = self.network.buses, self.network.position
        if any(bus.vn_kv is None for bus in buses):
            for branch in self.rated_branches:
                to_end = branch.max_i_ka if branch.to_max_i_ka is None else branch.to_max_i_ka
                for end, ka in ((branch.from_bus, branch.max_i_ka), (branch.to_bus, to_end)):
                    if ka is not None and math.isfinite(ka) and buses[position[end]].vn_kv is None:
                        remedy = "Give the buses their nominal voltage (baseKV), or limit max_s_mva instead."
                        yield Fault(f"needs a voltage, and bus {end} has none", remedy, branch.title, "max_i_ka", ka)
                        return

    def _grid_faults(self) -> Iterator[Fault]:
        buses = [grid.bus for grid in self.network.grids]
        places = [None if grid.bus is None else self.network.position.get(grid.bus, -1) for grid in self._grids]
        for number, (grid, place) in enumerate(zip(self._grids, places, strict=True)):
            if place is not None and place not in self.network.roots:
                yield grid.fault("bus", "is not a substation", suggest(grid.bus, buses))
            elif place in places[:number]:
                yield grid.fault("bus", "is given twice", "Merge the two entries.")
            elif place is None and len(buses) > 1 and grid.p_mw is not None:
                yield grid.fault("p_mw", "does not say which substation it is for", f"Add a bus: one of {buses}.")

    def _setpoint_faults(self) -> Iterator[Fault]:
        held: dict[int | None, Generator] = {}
        for source in self.sources:
            if source.vm_pu is not None:
                other = held.setdefault(self.network.position.get(source.bus), source)
                if other.vm_pu != source.vm_pu:
                    yield source.fault(
                        "vm_pu", f"differs from that of {other.name} on the same bus", "Make them equal."
                    )

    def _term_faults(self) -> Iterator[Fault]:
        variables = [f"{source.name}.{what}" for source in self.sources for what in ("p_mw", "q_mvar")]
        variables += [f"{unit}.{what}" for unit in self.units for what in ("p_mw", "dw_mw")]
        for constraint in self.constraints:
            if isinstance(constraint, Constraint):
                for name in dict(constraint.terms):
                    if name not in variables:
                        yield Fault("is not a variable", suggest(name, variables), constraint.title, "terms", name)
