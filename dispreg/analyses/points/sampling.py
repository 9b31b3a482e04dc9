"""The exact region W, sampled, and the effective percentage (37) of any region against it."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dispreg.analyses.points import sample_points
from dispreg.analyses.points.estimates import UNKNOWN, Estimate, Lattice, Scatter
from dispreg.analyses.points.judge import Judge
from dispreg.analyses.points.verdict import TIME_LIMIT as SECONDS_PER_POINT
from dispreg.analyses.regions.axes import require_units
from dispreg.analyses.regions.enclose import enclose
from dispreg.analyses.regions.options import Options, Progress, made_strict
from dispreg.base.arrays import Mask, Matrix
from dispreg.base.display import WithNotes, presenter
from dispreg.base.errors import Fault, InputError
from dispreg.base.notes import assumptions_in, counted
from dispreg.data import rules
from dispreg.data.fingerprint import fingerprint
from dispreg.data.notes import study_notes
from dispreg.data.rules import field
from dispreg.data.study import Study
from dispreg.optim.solvers.deadline import TIME_LIMIT, Deadline
from dispreg.optim.solvers.interface import Backend
from dispreg.optim.solvers.registry import Engine
from dispreg.results.enclosure import Enclosure
from dispreg.results.shape import Shape

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

DEFAULT_POINTS = 1024
_VERDICTS = ("feasible", "infeasible", "undecided")


@dataclass(frozen=True)
class _Options(Options):
    points: int | None = field(rules.whole(1, sample_points.MAX_POINTS), None)
    grid: int | None = field(rules.whole(2, sample_points.MAX_POINTS), None)
    seed: int = field(rules.whole(0, 2**63 - 1), 0)


@dataclass(frozen=True, eq=False, repr=False)
class Sample(WithNotes):
    """Deviations with their ``verdicts``. ``solved`` marks those judged one by one; the enclosure decided the rest."""

    study: Study
    points: Matrix
    verdicts: NDArray[np.str_]
    solved: Mask
    enclosure: Enclosure | None
    _estimator: Scatter | Lattice
    _own_notes: tuple[str, ...] = ()

    @property
    def units(self) -> tuple[str, ...]:
        return self.study.units

    @property
    def notes(self) -> tuple[str, ...]:
        return (*study_notes(self.study), *self._own_notes)

    @property
    def counts(self) -> dict[str, int]:
        return {verdict: int((self.verdicts == verdict).sum()) for verdict in _VERDICTS}

    @property
    def volume(self) -> Estimate:
        """The volume of the exact region W, in MW to the power of the number of units."""
        return self._estimator.volume(self.verdicts == "feasible", self.verdicts == "undecided")

    def effective_percentage(self, region: Shape) -> Estimate:
        """(37): 100 V(W) / V(region). It is above 100 for a region smaller than W, and NaN for one with no volume."""
        volume = self._checked(region).volume
        return self.volume.scaled(100 / volume) if volume else UNKNOWN

    def missed_share(self, region: Shape) -> Estimate:
        """The share of W, from 0 to 1, that lies outside the region. It is NaN if no point is feasible."""
        inside = self._checked(region).contains(dict(zip(self.units, self.points.T, strict=True)))
        return self._estimator.share(~inside, self.verdicts == "feasible", self.verdicts == "undecided")

    def to_xarray(self) -> xr.Dataset:
        import xarray as xr

        data: dict[str, Any] = {
            "dw_mw": (("point", "unit"), self.points),
            "verdict": ("point", self.verdicts),
            "solved": ("point", self.solved),
        }
        for key, number in dataclasses.asdict(self.volume).items():
            data["volume" if key == "value" else f"volume_{key}"] = number
        return xr.Dataset(
            data,
            {"unit": list(self.units)},
            {"study": self.study.name or "", "notes": "\n".join(self.notes), **self.counts},
        )

    def plot(self, *regions: Shape, **options: Any) -> Figure:
        """The points by verdict, over the given regions, or else over the enclosure or the capacity box."""
        from dispreg.analyses.regions.region import region

        shapes: list[Any] = [self._checked(shape) for shape in regions]
        if not shapes and self.enclosure:
            shapes = [self.enclosure.outer, self.enclosure.inner]
        elif not shapes:
            # Before its first cut, any region is the capacity box.
            shapes = [dataclasses.replace(region(self.study, "soc", time_limit=0), status="converged")]
            options = {"labels": ["capacity box"], **options}
        order = [self.units.index(unit) for unit in shapes[0].units]
        clouds = {f"{name} ({n})": self.points[self.verdicts == name][:, order] for name, n in self.counts.items()}
        return presenter().draw("regions", shapes, points=clouds, **options)

    def _checked(self, region: Shape) -> Shape:
        if not isinstance(region, Shape):
            raise InputError(Fault("is not a region", "Of an enclosure, give inner or outer.", "", "region", region))
        if sorted(region.units) != sorted(self.units):
            problem = f"the region has the units {', '.join(region.units)}, and the sample {', '.join(self.units)}"
            raise InputError(Fault(problem, "Give a region over all the units of the sample's study."))
        return region

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {verdict}" for verdict, count in self.counts.items())
        return f"<sample of {', '.join(self.units)}: {counts}; volume {self.volume}>"


def sample(
    study: Study,
    *,
    points: int | None = None,
    grid: int | None = None,
    seed: int = 0,
    enclosure: Enclosure | bool = True,
    backend: str | Backend = "direct",
    solver: str = "highs",
    time_limit: float | None = None,
    strict: bool = False,
    progress: Progress | None = None,
) -> Sample:
    """Judges 1024 or ``points`` scrambled Sobol points, or else a ``grid`` with that many points along each unit.

    The ``enclosure``, which is computed unless one is given, decides most points with no solve, and Sobol points are
    drawn within its outer side. With False, they are drawn in the capacity box, and every point is judged by itself.
    Points that are left when ``time_limit`` seconds are up stay undecided.
    """
    options = _Options(time_limit=time_limit, points=points, grid=grid, seed=seed)
    if points is not None and grid is not None:
        raise InputError(Fault("a sample has either points or a grid", "Give one of the two."))
    deadline, engine = Deadline.after(options.time_limit), Engine.choose(backend, solver)
    study = made_strict(study, strict)
    judge = Judge(study, engine)
    require_units(study.units)
    lower, upper = judge.feeder.dw_lower, judge.feeder.dw_upper
    nodes = sample_points.on_grid(lower, upper, options.grid) if options.grid else None
    known = _enclosure(study, enclosure, options.time_limit, engine, progress)
    box_volume, count = float((upper - lower).prod()), options.points or DEFAULT_POINTS
    least, most = (known.inner.volume, known.outer.volume) if known else (0.0, box_volume)
    if nodes is not None:
        places = nodes
    else:
        places = (
            sample_points.in_shape(known.outer, count, seed)
            if known
            else sample_points.in_box(lower, upper, count, seed)
        )

    verdicts = np.full(len(places), "undecided", dtype="U10")
    if known:
        zones = known.zone(places)
        verdicts[zones == "safe"], verdicts[zones == "impossible"] = "feasible", "infeasible"
    gap, solved = verdicts == "undecided", np.zeros(len(places), dtype=bool)
    notes = list(known.notes) if known else []
    for done, entry in enumerate(np.flatnonzero(gap)):
        if deadline.passed:
            break
        if progress:
            progress(counted(done, int(gap.sum()), "points judged"))
        point_deadline = Deadline(min(deadline.end, Deadline.after(SECONDS_PER_POINT).end))
        found = judge.decide(places[entry], point_deadline)
        verdicts[entry], solved[entry] = found.verdict, True
        notes += found.notes
    estimator = (
        Lattice((options.grid,) * len(lower), box_volume, least, most) if options.grid else Scatter(least, most, gap)
    )
    own_notes = (*assumptions_in(notes), *([TIME_LIMIT] if deadline.passed else []))
    return Sample(study, places, verdicts, solved, known, estimator, own_notes)


def _enclosure(
    study: Study, given: Enclosure | bool, time_limit: float | None, engine: Engine, progress: Progress | None
) -> Enclosure | None:
    if isinstance(given, Enclosure):
        if given.units != study.units or given.outer.parts[0].provenance.get("fingerprint") != fingerprint(study):
            problem = "is not that of this study, over all its units"
            raise InputError(Fault(problem, "Compute it with enclose(study).", field="enclosure"))
        if study.strict and given.assumptions:
            problem = "rests on an assumption, and the study is strict"
            raise InputError(Fault(problem, "Compute it with strict=True.", field="enclosure"))
        return given
    if not isinstance(given, bool):
        raise InputError(Fault("has the wrong type", "Give True, False or an Enclosure.", "", "enclosure", given))
    if not given:
        return None
    seconds = time_limit and time_limit / 2
    found = enclose(study, backend=engine.backend, solver=engine.solver, time_limit=seconds, progress=progress)
    if found.status == "interrupted":
        raise KeyboardInterrupt
    return found
