"""Hosting capacity in one load case: on the circuit where that applies, and by relaxations for what is left."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from dispreg.analyses.choice import DISCS, FORMULATION, is_worth_narrowing, proofs_for, require_size_for_hosting
from dispreg.analyses.hosting.by_relaxation import Relaxed
from dispreg.analyses.hosting.new_unit import Bracket
from dispreg.analyses.hosting.notes import OUT_OF_TIME, TIME_UP
from dispreg.analyses.hosting.on_circuit import Sites
from dispreg.analyses.regions.cores import cores_for
from dispreg.analyses.regions.forks import in_order
from dispreg.base.errors import Fault, InputError
from dispreg.data.rules import BusId

_BUSES_PER_CIRCUIT = 256  # each adds ports, and so work at all the others
_CELLS_AFTER_CIRCUIT = 5  # the circuit's lower end is near the capacity, so more seldom help
_CELLS_AFTER_A_KINK = 40  # at a steep law's kink the circuit's proof can stop far short

Task = Bracket | Callable[[], Bracket]


def brackets_of_case(
    route: Relaxed, buses: Sequence[BusId], ease_broken: float | None
) -> Generator[Bracket, None, None]:
    """In the order of the buses. Those that the time limit leaves out have nothing proven."""
    require_size_for_hosting(route.study)
    if DISCS in proofs_for(route.study, route.relaxation is not None):
        groups = _on_circuit(route, buses, ease_broken)
    elif ease_broken is None:
        groups = _by_relaxation(route, buses)
    else:
        problem = "needs a study with nothing to redispatch, and no relaxation"
        remedy = "Ease the limits in the study instead; `dispreg check` says by how much."
        raise InputError(Fault(problem, remedy, field="ease_broken"))
    left = len(buses)
    for tasks in groups:
        yield from _worked_out(route, tasks)
        left -= len(tasks)
        if route.deadline.passed:
            break
    yield from [Bracket(notes=(TIME_UP,), failure=OUT_OF_TIME)] * left


def _batches(buses: Sequence[BusId]) -> Iterator[Sequence[BusId]]:
    return (buses[first : first + _BUSES_PER_CIRCUIT] for first in range(0, len(buses), _BUSES_PER_CIRCUIT))


def _on_circuit(route: Relaxed, buses: Sequence[BusId], ease_broken: float | None) -> Iterator[Sequence[Task]]:
    network, waiting = route.study.network, iter(buses)
    cells = _CELLS_AFTER_A_KINK if network.has_own_laws else _CELLS_AFTER_CIRCUIT
    for batch in _batches(buses):
        sites = Sites(route.study, route.unit, batch)
        eased = () if ease_broken is None else sites.ease_broken_limits(ease_broken)
        # The relaxations know only the study's own limits.
        can_relax = not eased and is_worth_narrowing(route.study)
        for brackets in sites.brackets():
            brackets = [replace(one, notes=(*eased, *one.notes), proof=DISCS) for one in brackets]
            base = brackets[0]
            if math.isnan(base.lower):  # not even 0 is proven safe, which is the same at every bus
                rest = list(waiting)
                if can_relax and network.has_own_laws and base.upper > 0:  # a steep law defeats the discs
                    yield from _by_relaxation(route, rest)
                    return
                yield [_improved(base, partial(route.refuted, rest[0])) if can_relax else base] * len(rest)
                return
            # At a source's own bus the power is too vast for a relaxation to tell anything.
            yield [
                partial(_improved, bracket, partial(route.narrowed, bus, most_cells=cells))
                if can_relax and not bracket.is_closed and network.position[bus] not in network.roots
                else bracket
                for bracket, bus in zip(brackets, waiting, strict=False)
            ]


def _by_relaxation(route: Relaxed, buses: Sequence[BusId]) -> Iterator[Sequence[Task]]:
    study, base = route.study, replace(route.base_case(buses[0]), proof=FORMULATION)
    no_limit = Bracket(math.inf, math.inf, proof=DISCS)
    is_plain = base.lower == 0 and study.has_standard_physics and not study.constraints
    for batch in _batches(buses):
        unlimited = Sites(study, route.unit, batch).unlimited() if is_plain else np.zeros(len(batch), dtype=bool)
        yield [
            no_limit if is_free else base if base.is_closed else partial(route.narrowed, bus, base)
            for bus, is_free in zip(batch, unlimited, strict=True)
        ]


def _worked_out(route: Relaxed, work: Sequence[Task]) -> Iterator[Bracket]:
    """The brackets in their order, with those that are still to be found shared among the cores."""
    tasks = [one for one in work if not isinstance(one, Bracket)]
    with closing(in_order(tasks, 1 if route.runs_users_code or len(tasks) < 2 else cores_for(route.engine))) as found:
        for one in work:
            yield one if isinstance(one, Bracket) else next(found)


def _improved(bracket: Bracket, by_relaxation: Callable[[Bracket], Bracket]) -> Bracket:
    """The bracket, narrowed by the relaxations if they can. If they refuse the network, it stays as it is."""
    try:
        found = bracket if bracket.is_closed else by_relaxation(bracket)
    except InputError as error:
        return replace(bracket, notes=(*bracket.notes, f"No relaxation narrows the intervals: {error}"))
    # What a relaxation assumes is of no interest if neither end rests on it.
    is_better = found.lower > bracket.lower or found.upper < bracket.upper
    return replace(found, proof=FORMULATION) if is_better else replace(bracket, failure=found.failure)
