"""A study's equations under a relaxation, ready to inspect, export or solve."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from dispreg.analyses.regions.options import Options, made_strict
from dispreg.analyses.regions.predispatch import predispatch
from dispreg.base.display import WithNotes
from dispreg.base.errors import Fault, InputError, SolverError
from dispreg.base.files import PathLike
from dispreg.data.notes import study_notes
from dispreg.data.study import Study
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.deadline import TIME_LIMIT, Deadline, TimeUp
from dispreg.optim.solvers.interface import Backend
from dispreg.optim.solvers.registry import Engine, find_backend
from dispreg.physics.base import Feeder
from dispreg.physics.exact import exact_model
from dispreg.proofs.formulations.choice import feeder_of, formulation_of
from dispreg.proofs.relaxations import presets
from dispreg.proofs.relaxations.base import Context, Relaxation, checked_apply


@dataclass(frozen=True, repr=False)
class Formulation(WithNotes):
    """``relaxation`` is None for the exact equations."""

    study: Study
    relaxation: Relaxation | None
    model: Model

    @property
    def guarantee(self) -> str:
        if self.relaxation is not None:
            return self.relaxation.guarantee
        # A model holds a user's own law only between planes.
        return "outer" if self.study.network.has_own_laws else "exact"

    @property
    def notes(self) -> tuple[str, ...]:
        """What it assumed or left out, and what else its user should know."""
        return (*study_notes(self.study), *self.model.notes)

    def to_linopy(self) -> Any:
        """A labelled ``linopy.Model`` with no objective."""
        return find_backend("linopy").build(self.model)

    def to_pyomo(self) -> Any:
        """A labelled Pyomo ``ConcreteModel`` with no objective."""
        return find_backend("pyomo").build(self.model)

    def export(self, path: PathLike) -> None:
        """Writes an LP or MPS file, by the path's suffix."""
        from dispreg.optim.solvers.export import export

        export(self.model, path)

    def __repr__(self) -> str:
        how = "exact equations" if self.relaxation is None else f"{self.relaxation}"
        bound = "" if self.relaxation is None else f", error bound {self.relaxation.error_bound:.3g}"
        return f"{self.study.title}: {how}\nguarantee {self.guarantee}{bound}\n{self.model!r}"


def prepare(study: Study) -> tuple[Feeder, Model]:
    """The study as arrays, with its predispatch filled in, and its exact model."""
    if not isinstance(study, Study):
        raise InputError(Fault("is not a Study", "Read one with read_study.", field="study", value=study))
    feeder = feeder_of(predispatch(study))
    return feeder, exact_model(feeder)


def formulate(
    study: Study,
    relaxation: str | Relaxation | None = "tight",
    *,
    backend: str | Backend = "direct",
    solver: str = "highs",
    time_limit: float | None = None,
    strict: bool = False,
) -> Formulation:
    """Equations (2)-(11) under a relaxation, or exact with None. Only a relaxation that solves uses the backend.

    After ``time_limit`` seconds, bound tightening stops and leaves a looser model, with a note. With ``strict``, the
    model rests on no assumption.
    """
    deadline = Deadline.after(Options(time_limit=time_limit).time_limit)
    chosen = None if relaxation is None else presets.relaxation(relaxation)
    feeder, model = prepare(made_strict(study, strict))
    if chosen is not None:
        chosen = formulation_of(feeder).adapted(chosen)
        try:
            model = checked_apply(chosen, model, Context(feeder, Engine.choose(backend, solver), deadline))
        except TimeUp:
            raise SolverError(f"{chosen} gave no model within the time limit. Give more time.") from None
        model = model.noting(TIME_LIMIT) if deadline.passed else model
    return Formulation(feeder.study, chosen, model)
