"""Reading the parts of a saved region, with checks that it is intact and claims no more than was proven."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, get_args

import numpy as np
from scipy.spatial import KDTree, QhullError

from dispreg.base.arrays import Matrix, Vector
from dispreg.base.errors import DispregError
from dispreg.optim.geometry.nearest import nearest_mix
from dispreg.optim.geometry.polytope import Polytope
from dispreg.optim.projection.adcg import Ending, Iteration
from dispreg.physics.quantities import AXIS
from dispreg.proofs.relaxations.base import Guarantee
from dispreg.results.record import Record
from dispreg.results.recourse import Recourse

ENDINGS, GUARANTEES = get_args(Ending), get_args(Guarantee)
MAX_UNITS, MAX_FACETS = 8, 100_000
_ROUNDING, _ROUNDING_MW = 1e-6, 2e-8  # the first is a share of the region's size
_LARGEST_MW = 1e7  # no unit's range is wider


def read_polytope(record: Record, count: int) -> Polytope:
    """The polytope with exactly the saved rows. Building it anew could drop one that looks redundant by rounding."""
    normals = record.matrix("A", count)
    offsets = record.vector("b", len(normals))
    empty = Polytope.empty(count)
    if np.array_equal(normals, empty.A) and np.array_equal(offsets, empty.b):
        return empty
    record.require(0 < len(normals) <= MAX_FACETS, "A", f"does not have 1 to {MAX_FACETS} rows")
    record.require(abs(np.linalg.norm(normals, axis=1) - 1).max() < 1e-9, "A", "has a row whose length is not 1")
    # Many copies of one row would take memory by their number squared.
    record.require(np.unique(normals.round(9), axis=0, return_counts=True)[1].max() < 50, "A", "repeats a row")
    dimension = record.number("dimension") if "dimension" in record.data else count
    try:
        polytope = _with_dimension(normals, offsets, dimension)
    except (DispregError, QhullError, ValueError):
        polytope = empty
    record.require(not polytope.is_empty, "", "A and b do not bound a region")
    touching = abs(polytope.support(normals) - offsets).max() <= _tolerance(polytope)
    record.require(touching, "", "A and b have a row that does not touch the region")
    polytope.A, polytope.b = normals, offsets
    for array in (normals, offsets):
        array.setflags(write=False)
    return polytope


def _with_dimension(normals: Matrix, offsets: Vector, dimension: float) -> Polytope:
    """A tiny region has no size to judge rounding by, once the far rows are gone. One far row gives it a size again."""
    polytope, size = Polytope(normals, offsets), abs(offsets).max()
    if polytope.is_empty and size < 1:
        polytope = Polytope(np.r_[normals, normals[:1]], np.r_[offsets, 1.0])
    while polytope.dimension > dimension >= 0 and (size := max(10 * size, _ROUNDING_MW)) < _LARGEST_MW:
        polytope = Polytope(np.r_[normals, normals[:1]], np.r_[offsets, size])
    return polytope


def _tolerance(polytope: Polytope) -> float:
    return _ROUNDING * float(abs(polytope.vertices).max()) + _ROUNDING_MW


def read_iteration(step: Record, count: int) -> Iteration:
    return Iteration(tuple(step.vector("normal", count).tolist()), step.number("offset"), step.number("distance_mw"))


def read_provenance(record: Record) -> dict[str, Any]:
    """Any key may be absent. Those that dispreg itself reads must have the right type."""
    for key, value in record.data.items():
        if key in ("forecast_mw", "min_dw_mw", "max_dw_mw", "quantities_at_forecast"):
            record.record(key).numbers()
        elif key == "quantities":
            terms = record.record("quantity_terms")
            record.require(list(record.get(key, dict)) == list(terms.data), key, "differ from quantity_terms")
            for name in terms.data:
                record.record(key).get(name, str), terms.record(name).numbers()
        elif key == "quantity_terms":
            record.get("quantities", dict)
        elif key in ("study_units", "notes"):
            record.require(all(isinstance(unit, str) for unit in record.get(key, list)), key, "is not a list of texts")
        elif key == "walls":
            for wall in record.records(key):
                wall.record("normal").numbers(), wall.number("offset"), wall.get("open", bool)
        elif key == "tol_mw":
            record.require(record.number(key) > 0, key, "is not positive")
        elif key in ("study", "relaxation", "fingerprint") and value is not None:
            record.get(key, str)
    return record.data


def read_recourse(record: Record) -> Recourse:
    points = len(record.get("dw_mw", list))
    controls = {name: record.matrix(name) for name in record.data}
    for name, rows in controls.items():
        record.require(len(rows) == points, name, "does not have a row for each point")
    return Recourse(controls)


def is_certified(
    polytope: Polytope,
    units: Sequence[str],
    fixed: Mapping[str, float],
    provenance: Mapping[str, Any],
    recourse: Recourse | None,
) -> bool:
    """Whether each vertex lies in the hull of the points whose dispatches were saved."""
    order, quantities = list(provenance.get("study_units", ())), list(provenance.get("quantities", ()))
    if recourse is None or not len(recourse.controls["dw_mw"]):
        return False
    widths = [recourse.controls[name].shape[1] if name in recourse.controls else 0 for name in ("dw_mw", AXIS)]
    if widths != [len(order), len(quantities)] or not any(widths):
        return False
    corners = np.c_[polytope.vertices, np.tile(list(fixed.values()), (len(polytope.vertices), 1))]
    return _within_hull(corners, recourse.coordinates([*units, *fixed], order, quantities), _tolerance(polytope))


def _within_hull(corners: Matrix, points: Matrix, tolerance: float) -> bool:
    unmatched = corners[KDTree(points).query(corners, p=np.inf)[0] > tolerance]
    return all(_distance(corner, points) <= tolerance for corner in unmatched)


def _distance(corner: Vector, points: Matrix) -> float:
    """An upper bound on the distance to the points' hull."""
    try:
        return float(abs(nearest_mix(points, corner) @ points - corner).max())
    except RuntimeError:
        return math.inf
