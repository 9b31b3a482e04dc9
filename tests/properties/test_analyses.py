"""What `limits`, `margin`, `ranges`, `risk` and `check` call safe has a dispatch, and what they rule out has none."""

from collections import Counter
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dispreg as dr
from dispreg.testing import meshed_feeders, operating_points, operating_points_on, unbalanced_feeders
from dispreg.testing.guarantees import BROKEN, judge_of
from dispreg.testing.readings import broken_limits
from properties.hard_cases import congested, examples
from properties.phasor_judge import PhasorJudge
from properties.support import coarse, costly, times, unless_inner_refuses

pytestmark = pytest.mark.filterwarnings("ignore::dispreg.DispregWarning")

# Up to five units are judged by polytopes, and more without.
few_and_many_units = pytest.mark.parametrize("counts", [(1, 2), (6, 7)], ids=["few units", "many units"])
in_both_models = pytest.mark.parametrize("radial", [True, False], ids=["radial", "loops and phases"])


def assert_claims(claims, radial, counts, expected):
    """Runs ``claims``, which yields a word for each claim that it has judged. The ``expected`` ones must occur."""
    judged, (least, most) = Counter(), counts
    # The judge searches the units' whole ranges, which have a power flow throughout only without stress.
    options = {"min_units": least, "max_units": most, "binding": False, "feasible_forecast": True, "stressed": False}
    if radial:
        kinds, drawn, share = ["radial"] * 2, operating_points(max_buses=4, **options), times(1 / 4)
    else:
        kinds = ["meshed", "unbalanced"][:: 1 if least == 1 else -1]
        feeders = meshed_feeders(max_buses=4) | unbalanced_feeders(max_buses=3)
        drawn = st.booleans().flatmap(lambda redispatch: operating_points_on(feeders, redispatch=redispatch, **options))
        share = costly(2)

    @share
    @examples([congested(most, kinds[0]), congested(max(least, 2), kinds[1], generator=True)], seed=0)
    @given(points=drawn, seed=st.integers(0, 99))
    def holds(points, seed):
        judge, random = PhasorJudge(points), np.random.default_rng(seed)
        judged.update(unless_inner_refuses(lambda: list(claims(points, judge, random))))

    holds()
    assert judged.keys() >= expected


def corners(study, low, high, random):
    """Those of most and least injection, and a few more."""
    injects = np.arange(len(low)) < len(study.renewables)
    return np.unique(np.where([injects, ~injects, *(random.random((4, len(low))) < 0.5)], high, low), axis=0)


def near_the_boundary(points, judge, random, count):
    """Pairs of points that lie close together on either side of it."""
    targets = random.permutation(corners(points.study, judge.low, judge.high, random))
    return [point for pair in islice(filter(None, map(judge.boundary, targets)), count) for point in pair]


@in_both_models
@few_and_many_units
def test_every_corner_of_the_limits_has_a_dispatch(radial, counts):
    def claims(points, judge, random):
        weights = random.choice([0.2, 1, 5], len(judge.low)).tolist()
        box = dr.limits(points.study, weights=weights, tol=coarse(points.study))
        if box.forecast_safe:
            assert (box.lower <= 0).all() and (box.upper >= 0).all()
            for corner in corners(points.study, box.lower, box.upper, random):
                judge.assert_safe(corner)
            yield "the capacity" if np.allclose([box.lower, box.upper], [judge.low, judge.high]) else "less"

    assert_claims(claims, radial, counts, {"less"})


@in_both_models
@few_and_many_units
def test_no_trouble_is_nearer_than_a_margin_and_some_is_where_it_points(radial, counts):
    def claims(points, judge, random):
        study, step = points.study, judge.step
        for point in (
            points.dw_mw[-1],
            np.where(np.arange(len(judge.low)) < len(study.renewables), judge.low, judge.high),
        ):
            found = dr.margin(study, point, tol=coarse(study))
            lower, upper = found.lower_mw, found.upper_mw
            assert lower <= upper
            if lower >= 0:
                box = (np.clip(point + radius, judge.low, judge.high) for radius in (-lower, lower))
                for corner in corners(study, *box, random):
                    judge.assert_safe(corner)
                yield "safe within"
            elif np.isfinite(lower):
                judge.assert_safe(point + lower, point - lower)
                yield "a dispatch within"
            if upper < -step:
                radius = min(-upper - step, (judge.high - judge.low).max())
                judge.assert_infeasible(point - radius, point + radius)
                yield "no dispatch within"
            elif 0 <= upper < np.inf:
                beyond = point + upper * found.direction + step * np.sign(found.direction)
                judge.assert_infeasible(beyond.clip(judge.low, judge.high))
                yield "trouble"

    assert_claims(claims, radial, counts, {"safe within", "a dispatch within", "no dispatch within", "trouble"})


@in_both_models
@few_and_many_units
def test_a_unit_is_safe_over_its_inner_range_and_infeasible_beyond_its_outer_one(radial, counts):
    def claims(points, judge, random):
        found = dr.ranges(points.study)
        assert (found.outer_lower <= judge.step).all() and (found.outer_upper >= -judge.step).all()
        for unit in random.permutation(len(judge.low))[:3]:
            axis, ends = np.eye(len(judge.low))[unit], (found.inner_lower[unit], found.inner_upper[unit])
            if not np.isnan(ends).any():
                for dw in (*ends, random.uniform(*ends)):
                    judge.assert_safe(dw * axis)
                yield "safe"
            below = judge.low[unit], found.outer_lower[unit] - judge.step
            above = found.outer_upper[unit] + judge.step, judge.high[unit]
            for side, (start, end) in (("below", below), ("above", above)):
                if start <= end:
                    judge.assert_infeasible(start * axis, end * axis)
                    yield f"infeasible {side}"

    assert_claims(claims, radial, counts, {"safe", "infeasible below", "infeasible above"})


@in_both_models
@few_and_many_units
def test_each_row_of_a_risk_is_in_its_true_zone_or_undecided(radial, counts):
    def claims(points, judge, random):
        study, width = points.study, judge.high - judge.low
        scattered = random.uniform(judge.low - 0.1 * width, judge.high + 0.1 * width, (6, len(width)))
        ends = corners(study, judge.low, judge.high, random)[:3]
        rows = np.array([*ends, *scattered, *points.dw_mw, *near_the_boundary(points, judge, random, 2)])
        found = dr.risk(study, pd.DataFrame(rows, columns=study.units), tol=coarse(study))
        for row, zone in zip(rows.clip(judge.low, judge.high), found.zones, strict=True):
            if zone != "undecided":
                (judge.assert_safe if zone == "safe" else judge.assert_infeasible)(row)
            yield zone
        assert (found.lower, found.upper) == ((found.zones == "impossible").mean(), (found.zones != "safe").mean())

    assert_claims(claims, radial, counts, {"safe", "impossible"})


@in_both_models
def test_a_verdict_near_the_boundary_is_true(radial):
    def claims(points, judge, random):
        study, circuit = points.study, judge_of(points.study)
        for point in near_the_boundary(points, judge, random, 3):
            found = dr.check(study, point)
            if found.verdict == "feasible":
                outputs = [
                    complex(found.dispatch.p_mw[one.name], found.dispatch.q_mvar[one.name]) for one in study.sources
                ]
                assert broken_limits(circuit, circuit.solve(point, np.array(outputs)), BROKEN) == []
            elif found.verdict == "infeasible":
                judge.assert_infeasible(point)
            yield found.verdict

    assert_claims(claims, radial, (1, 3), {"feasible", "infeasible"})


@pytest.mark.parametrize("kind", ["radial", "unbalanced"])
def test_cells_keep_the_points_just_inside_the_boundary_and_call_none_outside_it_safe(kind):
    points = congested(2, kind)
    judge, both = PhasorJudge(points), dr.enclose(points.study, gap=0, max_cells=3, tol=coarse(points.study) / 10)
    assert len(both.outer.parts) == 3
    angles = np.linspace(0, 2 * np.pi, 60)
    targets = (2 * np.c_[np.cos(angles), np.sin(angles)]).clip(judge.low, judge.high)
    inside, outside = np.array([*filter(None, map(judge.boundary, targets))]).swapaxes(0, 1)
    assert both.outer.contains(inside).all()
    assert not both.inner.contains(outside).any()


def with_more_load(count, share):
    """The load's forecast goes this share of the way to just beyond the boundary."""
    points = congested(count)
    judge, study = PhasorJudge(points), points.study
    _, beyond = judge.boundary(np.eye(count)[-1] * judge.high)
    (load,) = study.loads
    study = study.replace(loads=[load.replace(forecast_mw=load.forecast_mw + share * beyond[-1])])
    return study, PhasorJudge(replace(points, study=study))


@pytest.mark.parametrize("count", [2, 6])
def test_limits_are_safe_around_a_forecast_with_little_room_on_one_side(count):
    study, judge = with_more_load(count, 0.8)
    box = dr.limits(study, tol=coarse(study))
    assert box.forecast_safe
    for corner in corners(study, box.lower, box.upper, np.random.default_rng(0)):
        judge.assert_safe(corner)


@pytest.mark.parametrize("count", [2, 6])
def test_nothing_is_safe_around_a_forecast_that_is_just_infeasible(count):
    study, judge = with_more_load(count, 1)
    judge.assert_infeasible(np.zeros(count))
    assert not dr.limits(study, tol=coarse(study)).forecast_safe
    assert dr.margin(study, tol=coarse(study)).zone != "safe"
    found = dr.ranges(study)
    assert not ((found.inner_lower <= 0) & (found.inner_upper >= 0)).any()
