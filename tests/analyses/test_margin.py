import math

import numpy as np
import pytest

import dispreg as dr
from analyses.one_line import MOST_IMPORT, headroom, line_study


def assert_encloses(found, exact):
    assert found.lower_mw <= exact <= found.upper_mw
    assert found.upper_mw - found.lower_mw < 0.03


@pytest.mark.parametrize("count", [1, 2, 10])
def test_all_units_rising_together_set_the_margin(count):
    study = line_study(*[(5, 0.25)] * count)
    found = dr.margin(study)
    assert_encloses(found, headroom(study) / count)
    assert (found.zone, found.direction.tolist()) == ("safe", [1] * count)


def test_a_unit_stops_at_its_capacity_and_the_others_go_on():
    study = line_study((0.5, 0), (5, 0), (0, 0))
    found = dr.margin(study, {"B": 1})
    assert_encloses(found, headroom(study) - 1.5)
    assert found.to_xarray().direction.values * found.upper_mw == pytest.approx([0.5, found.upper_mw, 0])


def test_the_worst_direction_may_be_down():
    found = dr.margin(line_study((2, 1.5), (2, 1.5), load=5))
    assert_encloses(found, (MOST_IMPORT - 2) / 2)
    assert found.direction.tolist() == [-1, -1]


def test_outside_it_is_minus_the_distance():
    study = line_study((5, 0.5), (5, 0.5))
    found = dr.margin(study, [2, 2])
    assert_encloses(found, (headroom(study) - 4) / 2)
    assert found.zone == "impossible"
    assert_encloses(dr.margin(study, [-0.75, 0]), -0.25)


def test_a_limit_on_one_unit_counts():
    study = line_study((5, 0.5), (5, 0.5), constraints=[dr.Constraint("cap", {"A.dw_mw": 1}, upper=0.25)])
    found = dr.margin(study)
    assert (found.lower_mw, found.upper_mw) == pytest.approx((0.25, 0.25), abs=2e-3)
    assert found.direction.tolist() == [1, 0]


@pytest.mark.parametrize(("load", "expected"), [(1, math.inf), (9, -math.inf)])
def test_it_is_infinite_if_every_point_or_none_is_feasible(load, expected):
    found = dr.margin(line_study((1, 0.5), (1, 0), load=load))
    assert (found.lower_mw, found.upper_mw) == (expected, expected)
    assert np.isnan(found.direction).all()


def test_the_ac_equations_confirm_both_ends():
    study = dr.read_study("bus33-volt")
    found = dr.margin(study)
    assert dr.check(study, found.lower_mw * found.direction).verdict == "feasible"
    assert dr.check(study, 1.001 * found.upper_mw * found.direction).verdict == "infeasible"
    assert found.lower_mw > 0.95 * found.upper_mw


def test_the_limit_that_is_met_first_is_named():
    study = line_study((9, 3))
    assert [dr.margin(study, [dw]).limit for dw in (0, 2, 7)] == [*["upper voltage at bus 2"] * 2, ""]
    assert dr.margin(line_study((9, 3), load=5)).limit == "lower voltage at bus 2"
    assert dr.margin(line_study((1, 0.5))).limit == ""
