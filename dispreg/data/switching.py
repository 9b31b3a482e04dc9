"""A study's ``in_service`` entries, carried out on its network."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence

from dispreg.base.errors import Fault, InputError, listed, raise_faults
from dispreg.base.notes import Note
from dispreg.data.elements import Branch, FixedPower, Generator
from dispreg.data.layout import SwitchingLayout
from dispreg.data.limits import BranchLimits
from dispreg.data.network import Network
from dispreg.data.note_kinds import DEPARTURE, default_voltage_limits
from dispreg.data.rules import BusId


class Switching:
    """``network`` is the switched one, and ``limits`` are what is left of the entries for it."""

    def __init__(self, network: Network, entries: Sequence[BranchLimits]) -> None:
        self._before, self._layout = network, SwitchingLayout(network)
        parts = self._layout.parts
        self._between: dict[frozenset[BusId], list[int]] = defaultdict(list)
        self._between_fused: dict[frozenset[Hashable], list[int]] = defaultdict(list)
        closed = [self._layout.is_closed(part) for part in parts]
        for number in sorted(range(len(parts)), key=lambda n: (not isinstance(parts[n], Branch), not closed[n])):
            ends = self._layout.ends(parts[number])
            self._between[frozenset(ends)].append(number)
            self._between_fused[_nodes(network, ends)].append(number)
        # A circuit's own entry comes last, so that it overrides one for all circuits.
        acting = sorted((entry for entry in entries if entry.in_service is not None), key=lambda e: e.circuit or 0)
        raise_faults(self._entry_faults(acting))
        wanted = {number: bool(entry.in_service) for entry in acting for number in self._chosen(entry)}
        changes: dict[bool, list[str]] = {False: [], True: []}
        for number, close in wanted.items():
            old = parts[number]
            self._layout.switch(number, close)
            if parts[number] != old:
                changes[close].append(self._named(number))
        self.network = self._switched(changes) if any(changes.values()) else network
        self.limits = tuple(self._limits(entries))

    def _found(self, entry: BranchLimits) -> list[int]:
        """What ends at the very buses named, or else at buses that are fused with them."""
        nodes = _nodes(self._before, entry.ends)
        return self._between.get(frozenset(entry.ends)) or (
            self._between_fused.get(nodes, []) if len(nodes) > 1 else []
        )

    def _chosen(self, entry: BranchLimits) -> list[int]:
        return self._found(entry)[slice(entry.circuit - 1, entry.circuit) if entry.circuit else slice(None)]

    def _named(self, number: int) -> str:
        part = self._layout.parts[number]
        span = "-".join(map(str, self._layout.ends(part)))
        return part.title if span in part.title else f"{part.title} ({span})"

    def _entry_faults(self, entries: Sequence[BranchLimits]) -> Iterator[Fault]:
        seen = set()
        for entry in entries:
            found, chosen = self._found(entry), self._chosen(entry)
            spans = [{*entry.ends}, *({*self._layout.ends(self._layout.parts[number])} for number in chosen)]
            for unusable in self._before.offline.unusable:
                if not unusable.buses or ({*unusable.buses} in spans and (entry.in_service or not found)):
                    yield Fault(f"cannot be switched ({unusable.reason})", "Mend the network first.", entry.title)
                    break
            else:
                if not found:
                    yield Fault("is not in the network", self._neighbours(entry), entry.title)
                elif not chosen:
                    yield entry.fault("circuit", "is not in the network", f"Give a number up to {len(found)}.")
                elif (key := (tuple(found), entry.circuit)) in seen:
                    yield Fault("is given twice", "Merge the two entries.", entry.title)
                else:
                    seen.add(key)

    def _neighbours(self, entry: BranchLimits) -> str:
        for bus in entry.ends:
            if others := [other for ends in self._between if bus in ends for other in ends - {bus}]:
                return f"Give the two ends of a branch or switch: from bus {bus}, to {listed(list(map(repr, others)))}."
        some = ", ".join(repr(bus.id) for bus in self._before.buses[:5])
        return f"Give the two ends of a branch or switch by the network's own bus ids, such as {some}."

    def _switched(self, changes: dict[bool, list[str]]) -> Network:
        before, after = self._before, self._before.replace(**self._layout.network_fields())
        for unusable in before.offline.unusable:
            if len(unusable.buses) == 1 and (bus := unusable.buses[0]) in after.position:
                raise InputError(
                    Fault(f"cannot be supplied ({unusable.reason})", "Mend the network first.", f"bus {bus}")
                )
        verbs = {False: "opens", True: "closes"}
        departures = [f"The study {verbs[close]} {listed(names, 20)}." for close, names in changes.items() if names]
        if lost := _only_in(before, after):
            departures.append(f"The study cuts off {lost}. All that is left out.")
        if gained := _only_in(after, before):
            departures.append(f"The study connects {gained}.")
        notes: list[str] = [Note(text, DEPARTURE) for text in departures]
        notes += before.offline.notes if changes[True] else ()
        if buses := self._layout.defaulted:
            limits = before.offline.default_min_vm_pu, before.offline.default_max_vm_pu
            notes.append(default_voltage_limits(*limits, listed(buses), switched=True))
        return after.replace(notes=dict.fromkeys((*before.notes, *notes)).keys())

    def _limits(self, entries: Sequence[BranchLimits]) -> Iterator[BranchLimits]:
        """Limits follow their branches where switching parts fused buses, and go with those that carry nothing."""
        in_service = {_nodes(self.network, branch.ends) for branch in self.network.branches}
        for entry in (entry for entry in entries if entry.has_limits or entry.in_service is None):
            limits, parts = entry.replace(in_service=None), [self._layout.parts[n] for n in self._found(entry)]
            if _nodes(self.network, entry.ends) in in_service or not parts:
                yield limits
                continue
            if any(part.in_service and not isinstance(part, Branch) for part in parts):
                problem = "is a closed switch with no impedance, whose current is not computed"
                raise InputError(Fault(problem, "Leave its limits out, or give the switch a z_ohm.", entry.title))
            spans = {_nodes(self.network, part.ends): part.ends for part in parts if part.in_service}
            yield from (limits.replace(from_bus=a, to_bus=b) for nodes, (a, b) in spans.items() if nodes in in_service)


def _nodes(network: Network, buses: Iterable[BusId]) -> frozenset[Hashable]:
    """Equal for buses that are fused."""
    return frozenset(network.position.get(bus, (bus,)) for bus in buses)


def _only_in(network: Network, other: Network) -> str:
    """The buses that ``other`` does not supply, with their load and generation, in words."""
    buses = [name for bus in network.buses if not bus.auxiliary for name in bus.ids if name not in other.position]
    there = []
    kinds: dict[str, Sequence[FixedPower | Generator]] = {"load": network.loads}
    kinds["generation"] = (*network.static_generators, *network.generators)
    for what, elements in kinds.items():
        if found := [element for element in elements if element.bus not in other.position]:
            mw = math.fsum(element.p_mw or 0.0 for element in found)
            there.append(f"{mw:.4g} MW of {what} ({listed([element.name for element in found])})")
    return ", with ".join(filter(None, (f"bus {listed(buses)}" if buses else "", " and ".join(there))))
