"""The load cases over which the worst is taken, and the buses to try."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

from dispreg.base.errors import Fault, InputError, raise_faults, warn
from dispreg.base.notes import Note
from dispreg.data import rules
from dispreg.data.local_controls import released, settled
from dispreg.data.network import Network
from dispreg.data.phases import phase_faults
from dispreg.data.rules import NON_NEGATIVE, RATING, BusId, Validated, field, many
from dispreg.data.study import Study

_MOST_FAULTS = 10
CASE_LEFT_OUT = "case_left_out"  # a kind of note

Source = Network | Study
Sources = Source | Iterable[Source] | Mapping[str, Source]


@dataclass(frozen=True)
class Cases(Validated):
    """The load cases: each network or study at each pair of scales, with any voltage limits that are given here.

    An OpenDSS script's controls settle anew for each case, with no new unit, and are then frozen.
    """

    kind = "hosting"
    ordered = (("min_vm_pu", "max_vm_pu"),)

    load_scale: Sequence[float] = field(many(NON_NEGATIVE), (1.0,))
    generation_scale: Sequence[float] = field(many(NON_NEGATIVE), (1.0,))
    min_vm_pu: float | None = field(NON_NEGATIVE, None)
    max_vm_pu: float | None = field(RATING, None)
    ease_broken: float | None = field(rules.number(0, 0.2), None)

    def joint_faults(self) -> Iterator[Fault]:
        counts = {len(self.load_scale), len(self.generation_scale)}
        if 0 in counts or len(counts - {1}) > 1:
            remedy = "Give each one factor, or one for every load case."
            yield Fault("load_scale and generation_scale do not pair up", remedy, self.title)

    def of(self, sources: Sources) -> dict[str, Study]:
        named, count = _named(sources), max(len(self.load_scale), len(self.generation_scale))
        scales = list(zip((*self.load_scale,) * count, (*self.generation_scale,) * count, strict=False))[:count]
        given = {key: value for key in ("min_vm_pu", "max_vm_pu") if (value := getattr(self, key)) is not None}
        cases: dict[str, Study] = {}
        for name, source in named.items():
            study = source.operated if isinstance(source, Study) else Study(source)
            study = study.replace(limits=study.limits.replace(**given)) if given else study
            for load, generation in scales:
                parts = [name] * (len(named) > 1 or scales == [(1, 1)])
                parts += [f"load x {load:g}"] * (set(self.load_scale) != {1})
                parts += [f"generation x {generation:g}"] * (set(self.generation_scale) != {1})
                cases[", ".join(parts) or name] = _scaled(study, load, generation)
        return _each_settled(cases)


def chosen_buses(
    cases: Mapping[str, Study], buses: BusId | Iterable[BusId] | None, phases: Sequence[int] | None
) -> list[BusId]:
    """The buses at which to try the new unit. By default, every bus of the first load case that has its phases."""
    first = next(iter(cases.values())).network
    if buses is None:
        own = [bus for bus in first.buses if not bus.auxiliary]
        able = [bus for bus in own if not any(phase_faults(bus, phases, "new unit"))]
        chosen = [name for bus in able or own[:1] for name in bus.ids]
    else:
        chosen = _as_in_network(first, buses)
    for name, study in cases.items():
        network = study.network
        missing = [bus for bus in chosen if bus not in network.position]
        raise_faults(network.unknown_bus(name, "bus", bus) for bus in missing[:_MOST_FAULTS])
        faults = (phase_faults(network.buses[network.position[bus]], phases, "new unit") for bus in chosen)
        raise_faults(islice(chain.from_iterable(faults), 1 if network.is_balanced else _MOST_FAULTS))
    return chosen


def _as_in_network(network: Network, buses: Any) -> list[BusId]:
    """The buses by the network's own ids. The text "7" also finds the bus whose id is the number 7."""
    try:
        given = many(rules.bus_id)(buses)
    except ValueError as error:
        raise InputError(Fault(error.args[0], error.args[1], field="buses", value=buses)) from None
    if not given:
        raise InputError(Fault("is empty", "Name a bus, or leave it out for all.", field="buses"))
    spelt = {str(name): name for bus in (*network.offline.buses, *network.buses) for name in bus.ids}
    return list(dict.fromkeys(spelt.get(str(bus), spelt.get(str(bus).lower(), bus)) for bus in given))


def _named(sources: Any) -> dict[str, Source]:
    pairs = (
        list(sources.items()) if isinstance(sources, Mapping) else [(None, one) for one in many(lambda x: x)(sources)]
    )
    if not pairs or not all(isinstance(source, Network | Study) for _, source in pairs):
        remedy = "Read one with read_network, from_pandapower or read_study, or give a list or dict of them."
        raise InputError(Fault("is not a Network or a Study", remedy, field="source", value=sources))
    names = [str(source.name or "") if name is None else str(name) for name, source in pairs]
    if "" in names or len(set(names)) < len(names):
        names = [f"case {number}" for number in range(1, len(pairs) + 1)]
    return {name: source for name, (_, source) in zip(names, pairs, strict=True)}


def _each_settled(cases: Mapping[str, Study]) -> dict[str, Study]:
    """Lets OpenDSS settle each case's controls. A case in which they do not settle is left out, with a note."""
    found, faults = {}, list[Fault]()
    for name, study in cases.items():
        try:
            found[name] = settled(study)
        except InputError as error:
            faults.append(Fault(f"OpenDSS cannot settle its controls ({error.faults[0].problem})", element=name))
    if not found:
        raise InputError(faults)
    text = "The figures do not cover the load case {0.element!r}, since {0.problem}."
    notes = [Note(text.format(fault), CASE_LEFT_OUT, case=fault.element) for fault in faults]
    for note in notes:
        warn(note, stacklevel=4)
    for name, study in found.items() if notes else ():
        found[name] = study.replace(network=study.network.replace(notes=[*notes, *study.network.notes]))
    return found


def _scaled(study: Study, load: float, generation: float) -> Study:
    """The study with its loads and static generators scaled. Members of its uncertain units keep their forecast."""
    if load == generation == 1:
        return study
    study = released(study)
    members = {id(member) for axis in study.axes for member in axis.members}

    def scaled(elements: Sequence[Any], factor: float) -> list[Any]:
        return [
            one if id(one) in members else one.replace(p_mw=factor * one.p_mw, q_mvar=factor * one.q_mvar)
            for one in elements
        ]

    network = study.network
    changes = {"loads": scaled(network.loads, load), "static_generators": scaled(network.static_generators, generation)}
    return study.replace(network=network.replace(**changes))
