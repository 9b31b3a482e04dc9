"""A few AC checks that find where a study's units meet the limits. They size a study and prove nothing."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from dispreg.analyses.points.judge import Judge
from dispreg.analyses.points.verdict import Verdict, check
from dispreg.base.arrays import Vector
from dispreg.base.errors import DispregError
from dispreg.data.study import Study
from dispreg.optim.solvers.deadline import Deadline, TimeUp
from dispreg.optim.solvers.registry import Engine
from dispreg.workflows.init.passive import flow_verdict

_SECONDS = 10.0  # for one check
_FIRST_TRIES = (0.5, 0.25, 0.75, 0.1, 0.9, 0.02, 0.0, 1.0)  # shares of a line, in the search for a feasible point on it
_INSET = 0.1  # of the range; a limit that cuts less off a corner hardly shows
_MOST_DOUBLINGS = 8
_DEADLINE: ContextVar[Deadline | None] = ContextVar("dispreg_probing_deadline", default=None)


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """Once the time is up, `judged` leaves undecided what needs a search, and the other probes raise TimeUp."""
    token = _DEADLINE.set(Deadline.after(seconds))
    try:
        yield
    finally:
        _DEADLINE.reset(token)


def is_time_up() -> bool:
    return (_DEADLINE.get() or Deadline()).passed


def _seconds_for_a_check() -> float:
    return min((_DEADLINE.get() or Deadline()).remaining() or _SECONDS, _SECONDS)


def judged(study: Study) -> Verdict:
    """The verdict on the study's forecast."""
    try:
        verdict = flow_verdict(study, 0 * forecasts(study))
        return check(study, time_limit=_seconds_for_a_check()) if verdict is None else verdict
    except TimeUp:
        return Verdict("undecided", "the time limit was reached", {})
    except DispregError as error:  # No predispatch balances this forecast.
        return Verdict("undecided", str(error), {})


def forecasts(study: Study) -> Vector:
    return np.array([axis.forecast_mw for axis in study.axes])


def capacities(study: Study) -> Vector:
    return np.array([axis.max_mw for axis in study.axes])


def carries(study: Study, outputs: Vector) -> bool:
    """Whether a local search finds a dispatch for these outputs, in MW. To prove that it has none would take longer."""
    deadline = Deadline.after(_seconds_for_a_check())
    try:
        if (verdict := flow_verdict(study, outputs - forecasts(study))) is not None:
            return bool(verdict)
        conflicts, flow = Judge(study, Engine.choose()).conflicts(outputs - forecasts(study), deadline)
    except DispregError:
        return False
    return flow is not None and not conflicts


def corners(study: Study) -> tuple[list[Vector], list[Vector]]:
    """The outputs near the corners of the capacity box that the network carries, and those that it does not."""
    found: dict[bool, list[Vector]] = {True: [], False: []}
    for shares in itertools.product((_INSET, 1 - _INSET), repeat=len(study.axes)):
        outputs = capacities(study) * shares
        found[carries(study, outputs)].append(outputs)
    return found[True], found[False]


def feasible_stretch(study: Study, start: Vector, end: Vector) -> tuple[Vector, Vector] | None:
    """Roughly the first and last outputs on the way from ``start`` to ``end`` that the network carries."""
    holds = _along(study, start, end)
    if (inside := next(filter(holds, _FIRST_TRIES), None)) is None:
        return None
    first, last = (side if holds(side) else _bisected(holds, inside, side, 4) for side in (0.0, 1.0))
    return start + first * (end - start), start + last * (end - start)


def first_feasible(study: Study, start: Vector, end: Vector) -> Vector | None:
    """The outputs nearest to the infeasible ``start``, on the way to ``end``, that the network is found to carry."""
    holds = _along(study, start, end)
    if (start == end).all() or (inside := next(filter(holds, (0.5, 1.0, 0.1)), None)) is None:
        return None
    return start + _bisected(holds, inside, 0.0, 7) * (end - start)


def most_output(study: Study, outputs: Sequence[float], unit: int) -> float | None:
    """How far one new unit can rise from the feasible ``outputs``, whatever its capacity; None if no limit is met."""
    start, step = outputs[unit], study.axes[unit].max_mw

    def holds(rise: float) -> bool:
        point = np.array(outputs)
        point[unit] = start + rise
        units = [
            one.replace(capacity_mw=float(mw)) if mw > axis.max_mw else one
            for one, axis, mw in zip(study.renewables, study.axes, point, strict=True)
        ]
        return carries(study.replace(renewables=units), point)

    growing = holds(step)
    for _ in range(_MOST_DOUBLINGS):
        other = step * 2 if growing else step / 2
        if holds(other) != growing:
            return start + _bisected(holds, min(step, other), max(step, other), 2)
        step = other
    return None if growing else start


def _along(study: Study, start: Vector, end: Vector) -> Callable[[float], bool]:
    """Whether the network carries the outputs at a share of the way from ``start`` to ``end``."""
    return functools.cache(lambda share: carries(study, start + share * (end - start)))


def _bisected(holds: Callable[[float], bool], inside: float, outside: float, halvings: int) -> float:
    """Bisects between a value that ``holds`` and one that does not, and returns the last that held."""
    for _ in range(halvings):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return inside
