"""Running a grid of relaxations, backends, solvers and searches on one study."""

from __future__ import annotations

import itertools
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from dispreg.analyses.comparison import Comparison, Run
from dispreg.analyses.points.sampling import DEFAULT_POINTS, Sample, sample
from dispreg.analyses.regions.job import Job
from dispreg.analyses.regions.options import SEARCHES, Options, Progress, made_strict
from dispreg.analyses.regions.region import region
from dispreg.base.errors import DispregError, Fault, InputError, raise_faults, suggest
from dispreg.base.notes import counted
from dispreg.data import rules
from dispreg.data.fingerprint import fingerprint
from dispreg.data.rules import Validated, field, many
from dispreg.data.study import Study
from dispreg.optim.model.blocks import unique_labels
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.interface import Backend
from dispreg.optim.solvers.registry import Engine, find_backend
from dispreg.proofs.relaxations import presets
from dispreg.proofs.relaxations.base import Chain, Relaxation
from dispreg.proofs.relaxations.polyhedral import MAX_K, MAX_T, Circle, Polyhedral

DEFAULT_RELAXATIONS = ("lindistflow", "soc", "paper", "tight", "inner")
_TUNABLE: dict[str, Any] = {"k": Polyhedral, "t": Circle}


@dataclass(frozen=True)
class _Grid(Validated):
    kind = "options"

    relaxation: tuple[str | Relaxation, ...] = field(many(rules.instance_of(str, Relaxation)))
    backend: tuple[Backend, ...] = field(many(find_backend))
    solver: tuple[str, ...] = field(many(rules.text))
    search: tuple[str, ...] = field(many(rules.one_of(*SEARCHES)))
    k: tuple[int, ...] | None = field(many(rules.whole(2, MAX_K)), None)
    t: tuple[int, ...] | None = field(many(rules.whole(1, MAX_T)), None)

    def joint_faults(self) -> Iterator[Fault]:
        yield from (
            self.fault(key, "is empty", "Give at least one.") for key, value in vars(self).items() if value == ()
        )
        for name in self.solver:
            if not any(backend.offers(name) for backend in self.backend):
                offered = [name for backend in self.backend for name in backend.installed()]
                yield Fault("is not a solver of these backends", suggest(name, offered), field="solver", value=name)


def compare(
    study: Study,
    relaxation: str | Relaxation | Iterable[str | Relaxation] = DEFAULT_RELAXATIONS,
    *,
    k: int | Iterable[int] | None = None,
    t: int | Iterable[int] | None = None,
    backend: str | Backend | Iterable[str | Backend] = "direct",
    solver: str | Iterable[str] = "highs",
    search: str | Iterable[str] = "vertex",
    tol: float | None = None,
    time_limit: float | None = None,
    points: int | Sample = DEFAULT_POINTS,
    seed: int = 0,
    strict: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """One region for every combination of the options that are lists. Each option means what it does in `region`.

    ``k`` and ``t`` replace those of each relaxation that has them. ``time_limit`` is for each combination, and one that
    fails or times out is a row that says so. The regions are measured against a `sample` of that many ``points``, or
    against the Sample given; with 0 points they are not.
    """
    lists: tuple[Any, ...] = relaxation, backend, solver, search, k, t
    grid, study = _Grid(*lists), made_strict(study, strict)
    variants = _variants(grid)
    # Bad options and studies are the caller's fault, not a combination's, so they are raised before any run.
    Job(study, Engine.choose(), Options(tol=tol, time_limit=time_limit))
    combinations = list(itertools.product(variants, grid.backend, grid.solver, grid.search))
    truth = _truth(study, points, seed, time_limit and time_limit * len(combinations), progress)
    runs: list[Run] = []
    for (name, chosen), library, solver_name, search_name in combinations:
        run = Run(name, _argument(chosen, "k"), _argument(chosen, "t"), library.name, solver_name, search_name)
        if runs and runs[-1].status == "interrupted":
            runs.append(replace(run, message="not started", stopped="interrupted"))
            continue
        if progress:
            progress(counted(len(runs), len(combinations), f"done, now {name}"))
        runs.append(_completed(run, study, chosen, library, tol, time_limit))
    return Comparison(study, tuple(runs), truth)


def _variants(grid: _Grid) -> list[tuple[str, Relaxation]]:
    """Each relaxation with its name, once for every k and t that it has a use for."""
    names = map(str, unique_labels(map(str, grid.relaxation)))
    given = list(zip(names, map(presets.relaxation, grid.relaxation), strict=True))
    raise_faults(
        Fault("applies to none of the relaxations", f"Add paper, or a chain with {kind.keyword}.", field=key)
        for key, kind in _TUNABLE.items()
        if getattr(grid, key) and not any(_argument(chosen, key) for _, chosen in given)
    )
    variants = []
    for name, chosen in given:
        values = [(_argument(chosen, key) and getattr(grid, key)) or (None,) for key in _TUNABLE]
        for k, t in itertools.product(*values):
            tuned = _tuned(_tuned(chosen, "k", k), "t", t)
            variants.append((name if name in presets.PRESETS or tuned is chosen else str(tuned), tuned))
    return variants


def _argument(chosen: Relaxation, key: str) -> int | None:
    return next((getattr(step, key) for step in chosen.steps if isinstance(step, _TUNABLE[key])), None)


def _tuned(chosen: Relaxation, key: str, value: int | None) -> Relaxation:
    if value is None:
        return chosen
    steps = tuple(step.replace(**{key: value}) if isinstance(step, _TUNABLE[key]) else step for step in chosen.steps)
    return steps[0] if len(steps) == 1 else Chain(steps)


def _truth(
    study: Study, points: int | Sample, seed: int, time_limit: float | None, progress: Progress | None
) -> Sample | None:
    if not isinstance(points, Sample):
        return (
            None if points == 0 else sample(study, points=points, seed=seed, time_limit=time_limit, progress=progress)
        )
    if fingerprint(points.study) != fingerprint(study):
        raise InputError(Fault("is a sample of another study", "Give sample(study), or a number.", field="points"))
    if study.strict and points.assumptions:
        raise InputError(Fault("rests on an assumption", "Give sample(study, strict=True).", field="points"))
    return points


def _completed(
    run: Run, study: Study, chosen: Relaxation, backend: Backend, tol: float | None, time_limit: float | None
) -> Run:
    try:
        # A library's first solve pays for its imports, which would count against whichever run came first.
        Engine.choose(backend, run.solver).open(Model().with_variables("x", [0], 0, 1)).solve(time_limit)
        began = time.process_time()
        found = region(
            study, chosen, backend=backend, solver=run.solver, search=run.search, tol=tol, time_limit=time_limit
        )
    except KeyboardInterrupt:
        return replace(run, stopped="interrupted")
    except Exception as error:  # a user's relaxation or backend may raise anything
        said = str(error) if isinstance(error, DispregError) else f"{type(error).__name__}: {error}"
        return replace(run, message=" ".join(said.split()))
    return replace(run, region=found, cpu_seconds=time.process_time() - began)
