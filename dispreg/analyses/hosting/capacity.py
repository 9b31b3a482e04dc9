"""Hosting capacity: each load case by the route that suits it, and then the worst."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from dispreg.analyses.hosting.by_relaxation import Relaxed
from dispreg.analyses.hosting.cases import Cases, Sources, chosen_buses
from dispreg.analyses.hosting.new_unit import Bracket, NewUnit
from dispreg.analyses.hosting.notes import limit_notes, outcome_notes, skipped_note
from dispreg.analyses.hosting.on_circuit import Sites
from dispreg.analyses.hosting.result import Hosting
from dispreg.analyses.passive import is_passive
from dispreg.compute.cores import cores_for
from dispreg.compute.forks import in_order
from dispreg.compute.job import Options, Progress
from dispreg.compute.predispatch import predispatch
from dispreg.compute.sides import Sides
from dispreg.data.notes import study_notes
from dispreg.data.rules import BusId
from dispreg.errors import Fault, InputError
from dispreg.solvers.deadline import Deadline
from dispreg.solvers.interface import Backend
from dispreg.solvers.registry import Engine

_BUSES_AT_ONCE = 128
_MOST_BUSES_TO_RELAX = 2000
_CELLS_AFTER_CIRCUIT = 5  # its lower end is near the capacity, so more seldom help


def hosting(
    source: Sources,
    buses: BusId | Iterable[BusId] | None = None,
    *,
    direction: str = "generation",
    power_factor: float = 1.0,
    absorbs: bool = False,
    phases: Sequence[int] | None = None,
    min_vm_pu: float | None = None,
    max_vm_pu: float | None = None,
    ease_broken: float | None = None,
    load_scale: float | Sequence[float] = 1.0,
    generation_scale: float | Sequence[float] = 1.0,
    relaxation: Sides = None,
    backend: str | Backend = "direct",
    solver: str = "highs",
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Hosting:
    """How much more "generation" or "load" each bus can take on its own, as a proven interval within 1%.

    ``source`` is a network or a study, or a list or dict of load cases, of which the worst counts. The scales multiply
    the network's loads and static generators, and several make several cases. A study's units stay at their forecast,
    and its controls are redispatched. A ``relaxation`` is used as in `enclose`; ``time_limit`` stops the solvers.
    With ``ease_broken``, a limit that is broken with no new unit is moved to that share beyond its present reading.
    """
    unit = NewUnit(direction, power_factor, absorbs, phases)
    cases = Cases(load_scale, generation_scale, min_vm_pu, max_vm_pu, ease_broken).of(source)  # type: ignore[arg-type]
    chosen, engine = chosen_buses(cases, buses, unit.phases), Engine.choose(backend, solver)
    deadline = Deadline.after(Options(time_limit=time_limit).time_limit)
    found = {}
    for name, study in cases.items():
        prefix = f"{name}: " if len(cases) > 1 else ""
        route = Relaxed(predispatch(study), unit, engine, relaxation, deadline)
        own_ids = [study.network.buses[study.network.position[bus]].id for bus in chosen]
        distinct, by_bus = list(dict.fromkeys(own_ids)), {}
        for first in range(0, len(distinct), _BUSES_AT_ONCE):
            batch = distinct[first : first + _BUSES_AT_ONCE]
            with closing(_brackets(route, batch, ease_broken)) as brackets:
                for bus, bracket in zip(batch, brackets, strict=True):
                    by_bus[bus] = bracket
                    if progress:
                        progress(f"{prefix}{len(by_bus)} of {len(distinct)} buses")
        found[name] = [by_bus[bus] for bus in own_ids]

    binding = [min(found, key=lambda name: _rank(found[name][k])) for k in range(len(chosen))]
    lower = np.min([[one.lower for one in brackets] for brackets in found.values()], axis=0)
    worst = [replace(found[name][k], lower=float(lower[k])) for k, name in enumerate(binding)]
    notes = {
        name: [*study_notes(study), *limit_notes(study), *(note for one in found[name] for note in one.notes)]
        for name, study in cases.items()
    }
    study = next(iter(cases.values()))
    return Hosting(
        tuple(chosen),
        lower,
        np.array([one.upper for one in worst]),
        tuple(one.limit for one in worst),
        tuple(binding),
        tuple(cases),
        unit,
        study.network,
        (
            *_merged(notes),
            *(skipped_note(study, chosen) if buses is None else ()),
            *outcome_notes(study, chosen, worst),
        ),
    )


def _brackets(route: Relaxed, buses: Sequence[BusId], ease_broken: float | None) -> Generator[Bracket, None, None]:
    """Of one load case. A batch shares nothing with any other."""
    study = route.study
    if route.relaxation is None and is_passive(study):
        sites = Sites(study, route.unit, buses)
        eased = () if ease_broken is None else sites.ease_broken_limits(ease_broken)
        brackets = sites.brackets()
        if eased or len(study.network.buses) > _MOST_BUSES_TO_RELAX:
            # The relaxations know only the study's own limits, and take many minutes on a large feeder.
            yield from (replace(bracket, notes=(*eased, *bracket.notes)) for bracket in brackets)
        elif math.isnan((base := brackets[0]).lower):
            yield from [_improved(base, partial(route.refuted, buses[0]))] * len(buses)
        else:
            # At a source's own bus the power is too vast for a relaxation to tell anything.
            work = [
                bracket
                if bracket.is_closed or study.network.position[bus] in study.network.roots
                else partial(_improved, bracket, partial(route.narrowed, bus, most_cells=_CELLS_AFTER_CIRCUIT))
                for bus, bracket in zip(buses, brackets, strict=True)
            ]
            yield from _worked_out(route, work)
        return
    if ease_broken is not None:
        remedy = "Ease the limits in the study instead; `dispreg check` says by how much."
        raise InputError(
            Fault("needs a study with nothing to redispatch, and no relaxation", remedy, field="ease_broken")
        )
    base = route.base_case(buses[0])
    plain = base.lower == 0 and study.has_standard_physics and not study.constraints
    unlimited = Sites(study, route.unit, buses).unlimited() if plain else np.zeros(len(buses), dtype=bool)
    work = [
        Bracket(math.inf, math.inf) if is_unlimited else base if base.is_closed else partial(route.narrowed, bus, base)
        for bus, is_unlimited in zip(buses, unlimited, strict=True)
    ]
    yield from _worked_out(route, work)


def _worked_out(route: Relaxed, work: Sequence[Bracket | Callable[[], Bracket]]) -> Iterable[Bracket]:
    """The brackets in their order, with those that are still to be found shared among the cores."""
    runs_own_code = route.relaxation is not None or route.study.constraints or not route.study.has_standard_physics
    tasks = [one for one in work if not isinstance(one, Bracket)]
    with closing(in_order(tasks, 1 if runs_own_code or len(tasks) < 2 else cores_for(route.engine))) as found:
        for one in work:
            yield one if isinstance(one, Bracket) else next(found)


def _improved(bracket: Bracket, by_relaxation: Callable[[Bracket], Bracket]) -> Bracket:
    """A formulation that refuses the network costs nothing of what the circuit has proven."""
    try:
        found = bracket if bracket.is_closed else by_relaxation(bracket)
    except InputError as error:
        return replace(bracket, notes=(*bracket.notes, f"No relaxation narrows the intervals: {error}"))
    # What a relaxation assumes is of no interest if neither end rests on it.
    return found if found.lower > bracket.lower or found.upper < bracket.upper else bracket


def _rank(bracket: Bracket) -> tuple[float, float]:
    return bracket.upper, -math.inf if math.isnan(bracket.lower) else bracket.lower


def _merged(notes: Mapping[str, Sequence[str]]) -> Iterable[str]:
    """A note that only some load cases have names its case."""
    everywhere = set.intersection(*map(set, notes.values()))
    return dict.fromkeys(
        note if note in everywhere else f"{name}: {note}" for name, own in notes.items() for note in own
    )
