"""What every result of a study must remind its user of: what was assumed, eased or left out."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from dispreg.base.errors import listed
from dispreg.base.notes import Note
from dispreg.data.elements import Branch, Generator
from dispreg.data.local_controls import UNSETTLED
from dispreg.data.note_kinds import (
    DEFAULT_VOLTAGE_LIMITS,
    DEPARTURE,
    OUTSIDE_METER,
    PINNED_SUBSTATION,
    default_voltage_limits,
)
from dispreg.data.phases import DependentLoad
from dispreg.data.rules import BusId
from dispreg.data.study import Study

# Each limit of a source, the way in which it is eased, and what it is called for a generator and for a substation.
_RANGES = (
    ("min_p_mw", -1, "minimum output", "export", "MW"),
    ("max_p_mw", 1, "maximum output", "import", "MW"),
    ("min_q_mvar", -1, "minimum reactive output", "reactive export", "Mvar"),
    ("max_q_mvar", 1, "maximum reactive output", "reactive import", "Mvar"),
    ("max_s_mva", 1, "inverter rating", "rating", "MVA"),
)


def study_notes(study: Study) -> tuple[str, ...]:
    study = study.operated
    departures = [Note(text, DEPARTURE) for text in (*_families(study), *_eased(study))]
    notes = [*network_notes(study), *departures, *_absent(study), *_computed(study), *_shared_or_constant(study)]
    notes += generation_outside_meters(study)
    if (controls := study.network.local_controls) is not None and not controls.fit(study):
        notes.append(UNSETTLED)
    return tuple(dict.fromkeys(notes))


def network_notes(study: Study) -> Iterator[str]:
    """The network's notes, less those on a default that the study replaces."""
    for note in study.network.notes:
        if not isinstance(note, Note):
            yield note
        elif note.kind == DEFAULT_VOLTAGE_LIMITS:
            stated = {key: None for key in ("min_vm_pu", "max_vm_pu") if getattr(study.limits, key) is not None}
            if len(stated) < 2:
                facts: dict[str, Any] = {**note.facts, **stated}
                yield default_voltage_limits(**facts)
        elif note.kind != PINNED_SUBSTATION or not _states_voltage(study, note.facts["bus"]):
            yield note


def generation_outside_meters(study: Study) -> Iterator[Note]:
    """A warning of the fixed generators at customers' buses, which a reader would take to be within their limits."""
    study = study.operated
    position = study.network.position
    customers = study.axes[len(study.renewables) + len(study.loads) :]
    buses = {position[axis.shares[0].bus] for axis in customers}
    in_units = {id(member) for axis in study.axes for member in axis.members}
    beside = (one for one in study.network.static_generators if position[one.bus] in buses)
    if names := [generator.name for generator in beside if id(generator) not in in_units]:
        text = (
            f"The output of {listed(names)} is at a customer's bus, but comes on top of the customer's export limit. "
            "If it is the customer's own and on the same phases, name it in behind_meter under [[customers]]."
        )
        yield Note(text, OUTSIDE_METER, generators=names)


def _states_voltage(study: Study, substation: BusId) -> bool:
    position: Any = study.network.position
    grids: Any = study.grid
    own = (grid for grid in grids if grid.bus is None or position.get(grid.bus) == position.get(substation))
    return any(grid.vm_pu is not None or grid.min_vm_pu is not None for grid in own)


def _families(study: Study) -> Iterator[str]:
    if left_out := [name for name in study.without if name not in study.replaced_families]:
        yield f"The study leaves out these constraints: {', '.join(left_out)}."
    if study.replaced_families:
        yield f"The study has its own constraints in place of: {', '.join(study.replaced_families)}."


def _eased(study: Study) -> Iterator[str]:
    network, limits = study.network, study.limits
    buses = [bus for place, bus in enumerate(network.buses) if not bus.auxiliary and place not in network.roots]
    for key, sign, side in (("min_vm_pu", -1, "lower"), ("max_vm_pu", 1, "upper")):
        value = getattr(limits, key)
        if eased := [bus.id for bus in buses if _is_looser(value, getattr(bus, key), sign)]:
            yield f"The study eases the network's {side} voltage limit to {value:g} p.u. at bus {listed(eased)}."
    pairs = zip(study.rated_branches, network.branches, strict=True)
    if titles := [own.title for given, own in pairs if given is not own and _has_looser_rating(given, own)]:
        count = f"{len(titles)} branches: " if len(titles) > 2 else ""  # A plot has room for few names.
        yield f"The study eases the network's rating of {count}{listed(titles)}."
    if limits.rated_end == "sending":
        yield "Ratings hold only at the end of each branch that is nearer the substation."
    as_read = {source.name: source for source in Study(network).sources} if study.grid or study.generators else {}
    substations = len(network.grids)
    for number, source in enumerate(study.sources):
        own = as_read.get(network.grid_names[number] if number < substations else source.name)
        if own is not None:
            moved = network.position[source.bus] != network.position[own.bus]
            yield from _changed_source(source, own, moved, number < substations)


def _changed_source(source: Generator, own: Generator, moved: bool, is_substation: bool) -> Iterator[str]:
    if moved:
        yield f"The study's {source.name} at bus {source.bus} replaces the network's at bus {own.bus}."
        return
    changes = []
    for key, sign, of_generator, of_substation, unit in _RANGES:
        if _is_looser(new := getattr(source, key), old := getattr(own, key), sign):
            words, way = (of_substation, sign) if is_substation else (of_generator, 1)
            to = "no limit" if math.isinf(new) else f"{way * new + 0:g} {unit}"
            changes.append(f"{words} from {way * old + 0:g} {unit} to {to}")
    if changes:
        yield f"The study eases the network's limits on {source.name}: {', '.join(changes)}."


def _is_looser(given: float | None, own: float | None, sign: int) -> bool:
    return given is not None and own is not None and sign * given > sign * own


def _has_looser_rating(given: Branch, own: Branch) -> bool:
    def ratings(branch: Branch) -> tuple[float | None, ...]:
        return branch.max_s_mva, branch.max_i_ka, branch.to_max_i_ka or branch.max_i_ka

    return any(_is_looser(new, old, 1) for new, old in zip(ratings(given), ratings(own), strict=True))


def _absent(study: Study) -> Iterator[str]:
    ratings = (value for one in study.rated_branches for value in (one.max_i_ka, one.to_max_i_ka, one.max_s_mva))
    if study.rated_branches and not any(value and math.isfinite(value) for value in ratings):
        yield "No branch has a rating, so no current or power limit is enforced."


def _shared_or_constant(study: Study) -> Iterator[str]:
    if not study.network.is_balanced and any(math.isfinite(one.max_s_mva or math.inf) for one in study.rated_branches):
        yield "A limit in MVA is shared equally among a branch's phases, and holds in each."
    members = (member for axis in study.axes for member in axis.members if isinstance(member, DependentLoad))
    if names := [load.name for load in members if any(exponent for _, exponent in (*load.p_terms, *load.q_terms))]:
        yield f"These loads depend on the voltage, but have constant power as part of a unit: {listed(names)}."


def _computed(study: Study) -> Iterator[str]:
    if names := [study.sources[number].name for number in without_predispatch(study)]:
        yield f"The predispatch of {listed(names)} is not given, and is taken as that of least loss at the forecast."


def without_predispatch(study: Study) -> list[int]:
    """The positions of the sources that have a ramp, but no ``p_mw`` for it to start from."""
    ramped = [source.ramp_mw is not None and math.isfinite(source.ramp_mw) for source in study.sources]
    return [number for number, source in enumerate(study.sources) if ramped[number] and source.p_mw is None]
