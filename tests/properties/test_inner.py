"""Every point of an inner region has a dispatch, and an enclosure holds the exact region between its sides."""

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

import dispreg as dr
from dispreg.testing import OperatingPoints, operating_points
from dispreg.testing.guarantees import LOST, assert_dispatchable, assert_region_keeps
from dispreg.testing.readings import size_mva
from properties.support import SMALL, coarse, few, region, small_points, times, unless_inner_refuses, with_an_idle_unit

roomy_points = operating_points(**SMALL, binding=False)

# With few examples, this one makes sure that stopping, splitting and both verdicts occur.
line = dr.Network([dr.Bus(0), dr.Bus(1)], [dr.Branch(0, 1, 0.1, 0.1, max_s_mva=0.7)], [dr.Grid(bus=0)])
unit = dr.Renewable("W", 1, capacity_mw=1, forecast_mw=0, power_factor=0.9)
congested = OperatingPoints(dr.Study(line, renewables=[unit]), [[0]], [[0]], [[0]])


def inner(study, **options):
    return unless_inner_refuses(lambda: region(study, "inner", **options))


def test_inner_points_have_a_dispatch_and_lie_in_the_outer_region():
    solid = []

    @times(2 / 3)
    @given(operating_points(max_buses=5, max_units=2, binding=False))
    def holds(points):
        found = inner(points.study)
        assert_dispatchable(found, points.study)
        assert region(points.study, "tight").contains(found.vertices, tol=LOST * size_mva(points.study)).all()
        solid.append(found.volume > 0)

    holds()
    assert np.mean(solid) >= 0.5


@few
@given(small_points)
def test_inner_is_safe_where_limits_bind(points):
    assert_dispatchable(inner(points.study), points.study)


def test_inner_is_safe_when_stopped_early_sliced_or_projected():
    tried = {"stopped": 0, "slice": 0, "fixed": 0, "projection": 0}

    @few
    @example(with_an_idle_unit(congested), 0)
    @given(operating_points(max_buses=3, max_units=1, binding=False).map(with_an_idle_unit), st.integers(0, 4))
    def holds(points, iterations):
        study = points.study
        found = inner(study, max_iterations=iterations)
        tried["stopped"] += assert_dispatchable(found, study) * (not found.finished)
        if not found.is_empty:
            fixed = {study.units[0]: found.vertices[:, 0].mean()}
            tried["slice"] += assert_dispatchable(found.slice(fixed), study)
            tried["fixed"] += assert_dispatchable(inner(study, fixed=fixed), study)
            tried["projection"] += assert_dispatchable(found.project(study.units[1:]), study)

    holds()
    assert all(tried.values()), tried


def test_a_split_enclosure_keeps_both_guarantees():
    cells = []

    @times(1 / 3)
    @example(congested)
    @given(roomy_points)
    def holds(points):
        study = points.study
        both = unless_inner_refuses(lambda: dr.enclose(study, gap=0, max_cells=2, tol=coarse(study)))
        assert_region_keeps(both.outer, points)
        assert_dispatchable(both.inner, study)
        for part in both.inner.parts:
            assert both.outer.contains(part.vertices, tol=LOST * size_mva(study)).all()
        cells.append(len(both.outer.parts))

    holds()
    assert max(cells) > 1


def test_the_exact_equations_agree_with_both_sides():
    verdicts = set()

    @few
    @example(congested)
    @given(roomy_points)
    def holds(points):
        study = points.study
        both = unless_inner_refuses(lambda: dr.enclose(study, tol=coarse(study)))
        assert dr.check(study, points.dw_mw[0]).verdict != "infeasible"
        ends = np.array([[axis.min_mw, axis.max_mw] for axis in study.axes]).T - [a.forecast_mw for a in study.axes]
        for dw in (*ends, *both.inner.vertices[:1]):
            verdict = dr.check(study, dw).verdict
            verdicts.add(verdict)
            assert verdict != "infeasible" or not both.inner.contains(dw)
            assert verdict != "feasible" or both.outer.contains(dw, tol=coarse(study))

    holds()
    assert verdicts >= {"feasible", "infeasible"}
