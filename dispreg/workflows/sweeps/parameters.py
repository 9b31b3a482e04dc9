"""The numbers of a study that a sweep can change, each named OWNER.field."""

from __future__ import annotations

import dataclasses
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from dispreg.base.errors import Fault, listed, raise_faults
from dispreg.data.chooser import name_by_index
from dispreg.data.elements import FixedPower, Generator, Grid, StaticGenerator
from dispreg.data.limits import BranchLimits
from dispreg.data.local_controls import released
from dispreg.data.network import Network
from dispreg.data.rules import Validated
from dispreg.data.study import Study
from dispreg.data.units import RenewableGroup
from dispreg.io.readers.series.names import header_key

CONTROLS_HOUR = "controls.hour"  # the time that a script's controls read
_SCALING = "scaling"
_DISCRETE = ("bus",)
_FIXED = ("loads", "static_generators")  # the network's tables of fixed power


@dataclass(frozen=True)
class _Owner:
    """An element whose ``fields`` a sweep can change.

    ``position`` is its place in a table of the study or network, or None if the study has no entry for it yet.
    ``alias`` is a second name, such as "load 7".
    """

    name: str
    table: str
    position: int | None
    element: Any
    fields: tuple[str, ...]
    alias: str | None = None

    @property
    def place(self) -> str:
        """Where the element is, in words that tell it from another of the same name."""
        table = self.table.rpartition(".")[2].replace("_", " ")
        whose = "network" if self.position is None or self.table.startswith("network.") else "study"
        if self.element is None or self.table == "limits":
            return f"the {whose}'s {table}"
        if self.table == "customers":
            return (
                f"those chosen by {listed([*self.element.names, *map(str, self.element.indices), *self.element.types])}"
            )
        bus = getattr(self.element, "bus", None)
        return f"the one among the {whose}'s {table}" + ("" if bus is None else f" at bus {bus}")


class Parameters:
    """Every name that a sweep of this study may use, and the study that given values make."""

    def __init__(self, study: Study) -> None:
        study = self.study = study.operated  # It has the loads and branches that the study switches in.
        self._owners: dict[str, list[_Owner]] = defaultdict(list)
        of_customers = study.axes[len(study.renewables) + len(study.loads) :]
        self._customers = {id(member) for axis in of_customers for member in axis.members}  # loads and generators
        own = list(_study_owners(study))
        every = [*own, *_network_owners(study, {owner.name for owner in own})]
        for owner in every:
            for field in owner.fields:
                self._owners[f"{owner.name}.{field}"].append(owner)
        for name, owners in list(self._owners.items()):
            if len(owners) > 1:
                for numbered, owner in _numbered(name, owners).items():
                    self._owners[numbered].append(owner)
        # Names are looked up with case and spacing left aside, and an element's own name goes before an alias.
        taken = {header_key(owner.name) for owner in every}
        aliased = [owner for owner in every if owner.alias]
        self._hidden = {header_key(owner.alias): owner for owner in aliased if header_key(owner.alias) in taken}
        for owner in (owner for owner in aliased if header_key(owner.alias) not in taken):
            for field in owner.fields:
                self._owners[f"{owner.alias}.{field}"].append(owner)

    @property
    def names(self) -> list[str]:
        return list(self._owners)

    def __contains__(self, name: object) -> bool:
        return name in self._owners

    def fixed_powers(self) -> Iterator[tuple[str, FixedPower]]:
        """Each of the network's loads and static generators, with one name that its parameters go by."""
        named: dict[int, tuple[str, FixedPower]] = {}
        for name, (owner, *namesakes) in self._owners.items():
            if name.endswith(f".{_SCALING}") and not namesakes and isinstance(owner.element, FixedPower):
                named.setdefault(id(owner), (name.rpartition(".")[0], owner.element))
        return iter(named.values())

    def check(self, names: Sequence[str]) -> None:
        """Refuses names that are ambiguous, or whose values would be ignored."""
        raise_faults(self._shared(names))
        raise_faults(self.ignored(names))

    def notes(self, names: Sequence[str]) -> list[str]:
        """Notes on any effect of these parameters that a user might not expect."""
        notes = ["No step changes a battery's charge for the next."] if self.study.batteries else []
        owners = (self._owners[name][0] for name in names if name.endswith(f".{_SCALING}"))
        if self._customers and any(
            id(owner.element) in self._customers or (owner.table == "network.loads" and owner.element is None)
            for owner in owners
        ):
            notes.append("Scaling changes only the reactive power of a customer, whose active power is free.")
        for owner in (self._owners[name][0] for name in names):
            if (hidden := self._hidden.get(header_key(owner.name), owner)) is not owner:
                notes.append(f"{owner.name!r} is the element of that name. For {hidden.alias}, write {hidden.name!r}.")
        return list(dict.fromkeys(notes))

    def is_discrete(self, name: str) -> bool:
        return name.rpartition(".")[2] in _DISCRETE

    def apply(self, values: Mapping[str, float], to_settle: bool = True) -> Study:
        """If the network's controls are ``to_settle`` anew, values start from the generators' uncontrolled output."""
        changes: dict[int, tuple[_Owner, dict[str, float]]] = {}
        for name, value in values.items():
            owner = self._owners[name][0]
            changes.setdefault(id(owner), (owner, {}))[1][name.rpartition(".")[2]] = value
        tables: dict[str, list[Any]] = {}
        if to_settle and any(owner.table == "network.static_generators" for owner, _ in changes.values()):
            tables["network.static_generators"] = list(self._released.static_generators)
        # The factor of a whole table comes last, so that it scales the step's own values too.
        for owner, fields in sorted(changes.values(), key=lambda change: change[0].element is None):
            entries = tables.setdefault(owner.table, self._entries(owner.table))
            if owner.element is None:
                entries[:] = [_changed(entry, fields) for entry in entries]
            elif owner.position is None:
                entries.append(_changed(owner.element, fields))
            else:
                entries[owner.position] = _changed(owner.element, fields)
        fixed: dict[str, Any] = {key: tables.pop(f"network.{key}") for key in _FIXED if f"network.{key}" in tables}
        if "network.local_controls" in tables:
            [fixed["local_controls"]] = tables.pop("network.local_controls")
        network = self.study.network.replace(**fixed) if fixed else self.study.network
        limits = tables.pop("limits", [self.study.limits])[0]
        return self.study.replace(network=network, limits=limits, **tables)

    @cached_property
    def _released(self) -> Network:
        return released(self.study).network

    def _entries(self, table: str) -> list[Any]:
        owner = self.study.network if table.startswith("network.") else self.study
        entries = getattr(owner, table.removeprefix("network."))
        return list(entries) if isinstance(entries, Sequence) else [entries]

    def _shared(self, names: Sequence[str]) -> Iterator[Fault]:
        first_names: dict[tuple[int, str], str] = {}
        for name in names:
            first = first_names.setdefault((id(self._owners[name][0]), name.rpartition(".")[2]), name)
            if first != name:
                yield Fault(f"is another name for {first}", "Keep one.", field=name)
            if len(owners := self._owners[name]) > 1:
                choices = [f"{numbered!r} for {owner.place}" for numbered, owner in _numbered(name, owners).items()]
                yield Fault("belongs to several elements", f"Write {listed(choices)}.", field=name)

    def ignored(self, names: Sequence[str]) -> Iterator[Fault]:
        for name in names:
            element = self._owners[name][0].element
            if name.endswith(".p_mw") and id(element) in self._customers:
                role = "behind a customer's meter" if isinstance(element, StaticGenerator) else "a customer"
                remedy = "Leave it out, or change customers.max_import_mw or customers.max_export_mw."
                yield Fault(f"has no effect, since the {element.kind} is {role}", remedy, field=name)
        for group, axis in zip(self.study.renewables, self.study.axes, strict=False):
            forecast = f"{group.name}.forecast_mw"
            if isinstance(group, RenewableGroup) and (group.forecast_mw is not None or forecast in names):
                members = set(map(id, axis.members))
                for name in names:
                    if name.endswith(".p_mw") and id(self._owners[name][0].element) in members:
                        problem = f"has no effect, since {forecast} is given"
                        yield Fault(problem, "Change the group's forecast or its members' output.", field=name)


def _numbered(name: str, owners: Sequence[_Owner]) -> dict[str, _Owner]:
    stem, _, field = name.rpartition(".")
    return {f"{stem} #{number}.{field}": owner for number, owner in enumerate(owners, 1)}


def _changed(element: Any, fields: Mapping[str, float]) -> Any:
    changes = dict(fields)
    if isinstance(element, FixedPower):
        factor = changes.pop(_SCALING, 1.0)
        changes |= {key: factor * changes.get(key, getattr(element, key)) for key in ("p_mw", "q_mvar")}
    if isinstance(element, StaticGenerator):
        # A capacity that defaults to the output would otherwise vanish at night.
        changes.setdefault("capacity_mw", element.installed_mw)
    return dataclasses.replace(element, **changes)


def _numbers(element: Any) -> tuple[str, ...]:
    if not dataclasses.is_dataclass(element):
        return ()
    fields = [field for field in dataclasses.fields(element) if field.init]
    if not isinstance(element, Validated):
        return tuple(field.name for field in fields if type(getattr(element, field.name)) in (int, float))
    return tuple(field.name for field in fields if str(field.type).startswith("float"))


def _study_owners(study: Study) -> Iterator[_Owner]:
    yield _Owner("limits", "limits", 0, study.limits, _numbers(study.limits))
    for table in ("renewables", "loads", "generators", "constraints", "flexible_loads", "batteries", "tap_changers"):
        for position, element in enumerate(getattr(study, table)):
            movable = ("bus",) * (table != "constraints" and hasattr(element, "bus"))
            yield _Owner(element.name, table, position, element, _numbers(element) + movable)
    for position, chosen in enumerate(study.customers):
        yield _Owner("customers", "customers", position, chosen, _numbers(chosen))
    replaced = {generator.name for generator in study.generators}
    inherited: Iterable[Generator] = (one for one in study.network.generators if one.name not in replaced)
    yield from (_Owner(one.name, "generators", None, one, _numbers(one)) for one in inherited)
    yield from _substations(study)
    yield from _branches(study)


def _substations(study: Study) -> Iterator[_Owner]:
    place: Any = study.network.position
    stated: Any = study.grid
    entries = {place.get(grid.bus): position for position, grid in enumerate(stated)}
    for grid, source in zip(study.network.grids, study.sources, strict=False):
        position = entries.get(place[grid.bus])
        entry = Grid(bus=grid.bus) if position is None else stated[position]
        yield _Owner(source.name, "grid", position, entry, _numbers(entry))


def _branches(study: Study) -> Iterator[_Owner]:
    def ends(branch: Any) -> frozenset[int]:
        return frozenset(study.network.position[bus] for bus in (branch.from_bus, branch.to_bus))

    entries = {ends(limits): position for position, limits in enumerate(study.branches)}
    circuits = Counter(map(ends, study.network.branches))
    for key, branch in {ends(branch): branch for branch in reversed(study.network.branches)}.items():
        blank, position = BranchLimits(branch.from_bus, branch.to_bus), entries.get(key)
        entry = blank if position is None else study.branches[position]
        alias = branch.name if circuits[key] == 1 else None  # A limit holds for all of several parallel branches.
        yield _Owner(blank.title, "branches", position, entry, _numbers(entry), alias)


def _network_owners(study: Study, taken: set[str]) -> Iterator[_Owner]:
    network = study.network
    uses = Counter([*taken, *_FIXED, *(element.name for element in (*network.loads, *network.static_generators))])
    if network.local_controls is not None and network.local_controls.hour is not None:
        name, _, field = CONTROLS_HOUR.partition(".")
        yield _Owner(name, "network.local_controls", 0, network.local_controls, (field,))
    for table in _FIXED:
        elements = getattr(network, table)
        if elements:
            yield _Owner(table, f"network.{table}", None, None, (_SCALING,))
        for position, element in enumerate(elements):
            alias = name_by_index(element)
            name = alias if alias and uses[element.name] > 1 else element.name
            yield _Owner(name, f"network.{table}", position, element, (*_numbers(element), _SCALING), alias)
