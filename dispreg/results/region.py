"""A dispatchable region: a polytope of deviations, with what it guarantees and how it was made."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.base.arrays import Matrix, Vector
from dispreg.base.display import presenter
from dispreg.base.errors import Fault, InputError
from dispreg.base.notes import assuming
from dispreg.data.study import Study
from dispreg.optim.geometry.polytope import Polytope
from dispreg.optim.model.model import Model
from dispreg.optim.projection.adcg import Ending, Iteration
from dispreg.physics.base import PowerFlow
from dispreg.physics.exact import exact_model
from dispreg.physics.quantities import weighted_sum
from dispreg.proofs.formulations.choice import feeder_of
from dispreg.proofs.relaxations.base import Guarantee
from dispreg.results import region_checks as checks
from dispreg.results.dispatch import Dispatch
from dispreg.results.points import as_point, split_units, unit_positions
from dispreg.results.record import FORMATS, Record
from dispreg.results.recourse import Recourse
from dispreg.results.saved_notes import read_notes, saved_facts
from dispreg.results.shape import Shape

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

FORMAT = FORMATS["region"]


@dataclass(frozen=True, eq=False, repr=False)
class Region(Shape):
    """The deviations ``dw``, in MW from the forecast, with ``A @ dw <= b``.

    ``error_mw`` bounds the max-norm distance between the polytope and the relaxed set; it is inf where that is not
    known. An axis among the ``quantities`` is the quantity itself. ``fixed`` holds the units that a slice has pinned.
    ``seconds`` and ``study`` are not saved.
    """

    units: tuple[str, ...]
    polytope: Polytope
    guarantee: Guarantee
    error_mw: float
    status: Ending
    history: tuple[Iteration, ...] = ()
    provenance: Mapping[str, Any] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)
    recourse: Recourse | None = None
    study: Study | None = None
    seconds: Mapping[str, float] = field(default_factory=dict)

    @property
    def A(self) -> Matrix:
        return self.polytope.A

    @property
    def b(self) -> Vector:
        return self.polytope.b

    @property
    def vertices(self) -> Matrix:
        return self.polytope.vertices

    @property
    def dimension(self) -> int:
        """Less than the number of units for a flat region, and -1 for an empty one."""
        return self.polytope.dimension

    @property
    def parts(self) -> tuple[Region, ...]:
        return (self,)

    def noting(self, *notes: str) -> Region:
        return replace(self, provenance={**self.provenance, "notes": [*self.provenance.get("notes", ()), *notes]})

    def behind_wall(self, normal: Vector, offset: float, is_open: bool) -> Region:
        """The region, recorded as a part of a union that lies where ``normal @ dw <= offset``.

        Such a plane between two parts is a wall. If it ``is_open``, its own points belong to the neighbouring part.
        """
        wall = {"normal": dict(zip(self.units, normal.tolist(), strict=True)), "offset": offset, "open": is_open}
        return replace(self, provenance={**self.provenance, "walls": [*self.provenance.get("walls", ()), wall]})

    def slice(self, fixed: Mapping[str, float]) -> Region:
        """The region of the other units, with these held at the given deviations."""
        kept, point = split_units(fixed, self.units)
        pinned = {**self.fixed, **{unit: float(point[self.units.index(unit)]) for unit in fixed}}
        units, polytope = tuple(self.units[k] for k in kept), self.polytope.slice(kept, point)
        return replace(self, units=units, polytope=polytope, fixed=pinned, error_mw=math.inf, history=())

    def project(self, units: Iterable[str]) -> Region:
        """The deviations of these units that fit the region for some deviations of the others."""
        kept = unit_positions(units, self.units)
        if not kept:
            raise InputError(Fault("a projection needs a unit", f"Name one of {', '.join(self.units)}."))
        return replace(self, units=tuple(self.units[k] for k in kept), polytope=self.polytope.project(kept), history=())

    def dispatch(self, point: Any = None) -> Dispatch:
        """An AC-feasible dispatch for a point of an inner region, confirmed by a power flow."""
        if self.guarantee != "inner":
            raise InputError(Fault("only an inner region holds dispatches", 'Compute one with the relaxation "inner".'))
        dw = as_point(point, self.units, self._default_point)
        if self.recourse is None or not self.contains(dw):
            raise InputError(Fault(f"{dw.tolist()} is not in the region", "Use check to judge a point outside it."))
        solver, exact = self._equations
        sums = self.provenance.get("quantity_terms", {})
        quantities = {name: weighted_sum(terms.items(), exact, solver.feeder) for name, terms in sums.items()}
        return self.recourse.dispatch(solver, exact, self._named(dw), quantities)

    def _named(self, dw: Vector) -> dict[str, float]:
        return {**self.fixed, **dict(zip(self.units, dw.tolist(), strict=True))}

    @cached_property
    def _equations(self) -> tuple[PowerFlow, Model]:
        if self.study is None:
            raise InputError(Fault("a dispatch needs the region's study", "Open it with load(path, study=study)."))
        feeder = feeder_of(self.study)
        return feeder.equations.power_flow(feeder), exact_model(feeder)

    def to_dict(self) -> dict[str, Any]:
        """The saved form, ready for JSON."""
        controls = None if self.recourse is None else {k: rows.tolist() for k, rows in self.recourse.controls.items()}
        return {
            "format": FORMAT,
            "guarantee": self.guarantee,
            "units": list(self.units),
            "A": self.A.tolist(),
            "b": self.b.tolist(),
            **({} if self.polytope.is_solid or self.is_empty else {"dimension": self.dimension}),
            "finished": self.finished,
            "status": self.status,
            "error_mw": self.error_mw if math.isfinite(self.error_mw) else None,
            "fixed": dict(self.fixed),
            "provenance": dict(self.provenance),
            **saved_facts(self.provenance.get("notes", ())),
            "history": [{**vars(step), "normal": list(step.normal)} for step in self.history],
            "recourse": controls,
        }

    def to_xarray(self) -> xr.Dataset:
        import xarray as xr

        data = {
            "A": (("facet", "unit"), self.A),
            "b": ("facet", self.b),
            "vertices": (("vertex", "unit"), self.vertices),
            "distance_mw": ("iteration", [step.distance_mw for step in self.history]),
            "volume": self.volume,
            "error_mw": self.error_mw,
        }
        coords = {"unit": list(self.units), "iteration": np.arange(1, len(self.history) + 1)}
        facts = {key: value for key, value in self.provenance.items() if isinstance(value, str | int | float)}
        return xr.Dataset(
            data, coords, {**facts, "notes": "\n".join(self.notes), "guarantee": self.guarantee, "status": self.status}
        )

    def plot_convergence(self, *others: Region, **options: Any) -> Figure:
        """The distance of the point cut off at each iteration, for this region and any others."""
        return presenter().draw("convergence", [self, *others], **options)

    def __repr__(self) -> str:
        size = "empty" if self.is_empty else f"{len(self.b)} facets, {len(self.vertices)} vertices"
        unfinished = "" if self.finished else f", unfinished ({self.status})"
        premise = assuming(self.notes) if self.guarantee == "outer" else ""
        return f"<region of {', '.join(self.units)}: guarantee {self.guarantee}, {size}{unfinished}{premise}>"


def read_region(record: Record) -> Region:
    """What `Region.to_dict` wrote."""
    record.require_format("region")
    units = tuple(record.get("units", list))
    named = all(isinstance(unit, str) for unit in units) and len(set(units)) == len(units)
    record.require(
        named and 0 < len(units) <= checks.MAX_UNITS,
        "units",
        f"is not a list of 1 to {checks.MAX_UNITS} different names",
    )
    fixed = record.record("fixed").numbers()
    record.require(not fixed.keys() & set(units), "fixed", "names an axis of the region")
    error = math.inf if record.get("error_mw") is None else record.number("error_mw")
    record.require(error >= 0, "error_mw", "is negative")
    provenance = checks.read_provenance(record.record("provenance"))
    if notes := read_notes(record, provenance.get("notes", ())):
        provenance = provenance | {"notes": notes}
    region = Region(
        units,
        checks.read_polytope(record, len(units)),
        record.choice("guarantee", checks.GUARANTEES),
        error,
        record.choice("status", checks.ENDINGS),
        tuple(checks.read_iteration(step, len(units)) for step in record.records("history")),
        provenance,
        fixed,
        None if record.get("recourse") is None else checks.read_recourse(record.record("recourse")),
    )
    record.require(record.get("finished", bool) == region.finished, "finished", "contradicts the status")
    named = {*units, *fixed} <= {
        *region.provenance.get("study_units", (*units, *fixed)),
        *region.provenance.get("quantities", ()),
    }
    record.require(named, "units", "or fixed has a name that is not in the provenance's study_units")
    if region.guarantee != "inner":
        record.require(region.recourse is None, "recourse", "belongs to an inner region only")
    elif not region.is_empty:
        certified = checks.is_certified(region.polytope, units, fixed, region.provenance, region.recourse)
        record.require(certified, "", "calls itself inner, but reaches beyond its certified points")
    return region
