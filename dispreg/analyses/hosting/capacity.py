"""Hosting capacity: the worst of the load cases at each bus."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import chain

import numpy as np

from dispreg.analyses.hosting.by_relaxation import Relaxed
from dispreg.analyses.hosting.cases import CASE_LEFT_OUT, Cases, Sources, chosen_buses
from dispreg.analyses.hosting.new_unit import Bracket, NewUnit
from dispreg.analyses.hosting.notes import limit_notes, outcome_notes, skipped_note
from dispreg.analyses.hosting.one_case import brackets_of_case
from dispreg.analyses.hosting.result import Hosting
from dispreg.analyses.regions.options import Options, Progress, made_strict
from dispreg.analyses.regions.predispatch import predispatch
from dispreg.analyses.regions.sides import Sides
from dispreg.base.notes import Note, counted, prefixed
from dispreg.data.notes import study_notes
from dispreg.data.rules import BusId
from dispreg.data.study import Study
from dispreg.optim.solvers.deadline import Deadline
from dispreg.optim.solvers.interface import Backend
from dispreg.optim.solvers.registry import Engine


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
    strict: bool = False,
) -> Hosting:
    """How much more "generation" or "load" each bus can take on its own, as a proven interval within 1%.

    ``source`` is a network or a study, or a list or dict of load cases, of which the worst counts. The scales multiply
    the network's loads and static generators, and several make several cases. A study's units stay at their forecast,
    and its controls are redispatched. A ``relaxation`` is used as in `enclose`; after ``time_limit`` no more is begun.
    With ``ease_broken``, a limit that is broken with no new unit is moved to that share beyond its present reading.
    With ``strict``, no upper end rests on an assumption.
    """
    unit = NewUnit(direction, power_factor, absorbs, phases)
    cases = Cases(load_scale, generation_scale, min_vm_pu, max_vm_pu, ease_broken).of(source)  # type: ignore[arg-type]
    chosen, engine = chosen_buses(cases, buses, unit.phases), Engine.choose(backend, solver)
    deadline = Deadline.after(Options(time_limit=time_limit).time_limit)
    found: dict[str, list[Bracket]] = {}
    for name, study in cases.items():
        route = Relaxed(predispatch(made_strict(study, strict)), unit, engine, relaxation, deadline)
        own_ids = [study.network.buses[study.network.position[bus]].id for bus in chosen]
        distinct, by_bus = list(dict.fromkeys(own_ids)), {}
        with closing(brackets_of_case(route, distinct, ease_broken)) as brackets:
            for bus, bracket in zip(distinct, brackets, strict=True):
                by_bus[bus] = bracket
                if progress:
                    done = counted(len(found) * len(distinct) + len(by_bus), len(cases) * len(distinct), "buses")
                    progress(prefixed(f"{name}: " if len(cases) > 1 else "", done))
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
        tuple(_failure(study, [own[k] for own in found.values()]) for k in range(len(chosen))),
        tuple(one.proof for one in worst),
    )


def _failure(study: Study, brackets: Sequence[Bracket]) -> str:
    """Why one bus's answer is incomplete, or "" if it is not."""
    left_out = (note for note in study.network.notes[:1] if isinstance(note, Note) and note.kind == CASE_LEFT_OUT)
    return next(chain(left_out, (one.failure for one in brackets if one.failure)), "")


def _rank(bracket: Bracket) -> tuple[float, float]:
    return bracket.upper, -math.inf if math.isnan(bracket.lower) else bracket.lower


def _merged(notes: Mapping[str, Sequence[str]]) -> Iterable[str]:
    """A note that only some load cases have names its case."""
    everywhere = set.intersection(*map(set, notes.values()))
    return dict.fromkeys(
        note if note in everywhere else prefixed(f"{name}: ", note) for name, own in notes.items() for note in own
    )
