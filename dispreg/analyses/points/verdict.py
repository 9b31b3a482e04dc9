"""Judging one deviation on the exact AC equations."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dispreg.analyses.points.conflicts import Conflict
from dispreg.analyses.points.judge import Judge, Outcome
from dispreg.analyses.regions.options import Options, made_strict
from dispreg.base.arrays import Vector
from dispreg.base.display import WithNotes
from dispreg.base.notes import assuming
from dispreg.data.notes import study_notes
from dispreg.data.study import Study
from dispreg.optim.solvers.deadline import Deadline
from dispreg.optim.solvers.interface import Backend
from dispreg.optim.solvers.registry import Engine
from dispreg.results.dispatch import Dispatch
from dispreg.results.points import as_point

FORMAT = "dispreg.verdict/1"
TIME_LIMIT = 60.0  # seconds for one point


@dataclass(frozen=True, repr=False)
class Verdict(WithNotes):
    """A feasible deviation has a ``dispatch``. An infeasible one has a proof in ``reason``, and its ``conflicts``.

    An undecided one may have conflicts too: those that the search for a dispatch could not resolve.
    ``eased_dispatch`` is the power flow that meets the limits once each conflict's limit has given way by its amount.
    """

    verdict: Outcome
    reason: str
    dw_mw: Mapping[str, float]
    dispatch: Dispatch | None = None
    conflicts: tuple[Conflict, ...] = ()
    eased_dispatch: Dispatch | None = None
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        conflicts = [{**vars(conflict), "text": str(conflict)} for conflict in self.conflicts]
        return {"format": FORMAT, **dataclasses.asdict(self), "conflicts": conflicts, **self._notes_as_json()}

    def __bool__(self) -> bool:
        """True only if feasible, so that ``if check(...)`` never passes a point that is not."""
        return self.verdict == "feasible"

    @property
    def _headline(self) -> str:
        premise = assuming(self.notes) if self.verdict == "infeasible" else ""
        return f"{self.verdict}{premise}: {self.reason}"

    def __repr__(self) -> str:
        return f"<verdict {self._headline}>"

    def __str__(self) -> str:
        return "\n".join([self._headline, *(f"  {conflict}" for conflict in self.conflicts)])


def check(
    study: Study,
    dw: Any = None,
    *,
    backend: str | Backend = "direct",
    solver: str = "highs",
    time_limit: float | None = TIME_LIMIT,
    strict: bool = False,
) -> Verdict:
    """Whether the deviation ``dw``, in MW from the forecast, has a dispatch that meets equations (2)-(11).

    ``dw`` is in the order of the study's units, or by name; by default it is the forecast itself. A solver that fails
    or runs out of time gives "undecided". With ``strict``, "infeasible" rests on no assumption.
    """
    deadline = Deadline.after(Options(time_limit=time_limit).time_limit)
    judge = Judge(made_strict(study, strict), Engine.choose(backend, solver))
    point = as_point(dw, study.units)
    found = judge.decide(point, deadline)
    conflicts, eased = judge.conflicts(point, deadline) if found.verdict != "feasible" else ((), None)

    def dispatch(values: Vector | None) -> Dispatch | None:
        return None if values is None else Dispatch.at(values, judge.exact, judge.power_flow)

    deviations = dict(zip(study.units, point.tolist(), strict=True))
    notes = (*study_notes(study), *found.notes)
    return Verdict(found.verdict, found.reason, deviations, dispatch(found.point), conflicts, dispatch(eased), notes)
