"""What several properties share."""

import math
from dataclasses import replace

import numpy as np
from hypothesis import reject, settings
from scipy import sparse
from scipy.optimize import linprog

import dispreg as dr
from dispreg.testing import operating_points
from dispreg.testing.readings import size_mva

_QUICK = settings.get_profile("quick").max_examples
IS_LONG = settings.default.max_examples > _QUICK
SMALL = {"max_buses": 4, "max_units": 2}
small_points = operating_points(**SMALL)
small_studies = small_points.map(lambda points: points.study)


def times(factor, **more):
    """Settings with a multiple of the profile's number of examples."""
    return settings(max_examples=round(factor * settings.default.max_examples), **more)


def costly(count):
    """Settings with so many examples in the quick profile, which grow only with the root of the profile's number."""
    return settings(max_examples=round(count * math.sqrt(settings.default.max_examples / _QUICK)))


few = times(1 / 2)


def if_long(*cases):
    """Cases that take seconds each, which only the long profile tries."""
    return cases if IS_LONG else ()


def with_an_idle_unit(points):
    """One more unit, which gives nothing at the points, so that there is an axis to slice or project away."""
    study = points.study
    idle = dr.Renewable("idle", study.network.buses[-1].id, capacity_mw=0.1 * size_mva(study), forecast_mw=0)
    dw = np.c_[np.zeros(len(points.dw_mw)), points.dw_mw]
    return replace(points, study=study.replace(renewables=[idle, *study.renewables]), dw_mw=dw)


def coarse(study):
    """A tolerance that keeps regions quick. The properties compare within the error that each region reports."""
    return 5e-3 * max(axis.max_mw - axis.min_mw for axis in study.axes)


def region(study, relaxation, **options):
    return dr.region(study, relaxation, tol=coarse(study), **options)


def unless_inner_refuses(compute):
    try:
        return compute()
    except dr.InputError as error:
        if "inner needs some reactance" not in str(error):
            raise
        reject()


def assert_within(first, second, study, error=None):
    """No vertex of ``first`` lies beyond a facet of ``second`` by more than the error of ``first``."""
    vertices = first.vertices[:, [first.units.index(unit) for unit in second.units]]
    depth = (vertices @ second.A.T - second.b) / abs(second.A).sum(axis=1)
    assert depth.max(initial=0) <= (first.error_mw if error is None else error) + 1e-7 * size_mva(study)


def assert_same(first, second, study):
    assert_within(first, second, study)
    assert_within(second, first, study)


def maximum(model, gain):
    """Over a model's rows and bounds, by SciPy alone. ``gain`` is an expression."""
    matrix, lower, upper = model.flat_rows
    matrix = matrix @ sparse.diags_array(model.scale)
    matrix, sides = sparse.vstack([matrix, -matrix], format="csr"), np.r_[upper, -lower]
    norms = abs(matrix).max(axis=1).toarray().clip(1e-300)
    rows = np.flatnonzero(np.isfinite(sides))
    cost = -np.pad(gain.matrix.toarray()[0], (0, model.size - gain.matrix.shape[1])) * model.scale
    found = linprog(
        cost / abs(cost).max(),
        (sparse.diags_array(1 / norms) @ matrix)[rows],
        (sides / norms)[rows],
        bounds=(np.array(model.bounds) / model.scale).T,
        options={"presolve": False},
    )
    assert found.success, found.message
    return float(gain.at(found.x * model.scale)[0])
