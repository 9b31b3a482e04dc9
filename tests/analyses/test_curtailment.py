import math

import numpy as np
import pytest

import dispreg as dr
from analyses.box_proofs.test_customers import both_routes, on_one_line
from analyses.one_line import LOAD, MOST_EXPORT, MOST_IMPORT, line_study
from dispreg.presentation.notebook import as_html

ROOM = MOST_EXPORT + LOAD


def assert_least(box, exact):
    least, most = box.least_curtailment_mw
    assert exact - 0.01 < least <= exact <= most < exact + 0.03
    assert most <= box.curtailed_mw


@both_routes
@pytest.mark.parametrize(
    ("rule", "caps"),
    [("equal", [0.5, (ROOM - 0.5) / 3, (ROOM - 0.5) * 2 / 3]), ("total", [0, ROOM - 3, 3]), ("proportional", None)],
)
def test_caps_share_the_room_by_the_rule(generators, rule, caps):
    study = line_study((1, 0.5), (4, 3), (4, 3), generators=generators)
    box = dr.limits(study, fairness=rule, weights=[0.9, 1, 2], curtail=True)
    assert box.exists and not box.forecast_safe
    assert (box.forecast_mw + box.lower).tolist() == [0, 0, 0]
    assert box.forecast_mw + box.upper == pytest.approx(caps or [0.5, (ROOM - 0.5) / 3, (ROOM - 0.5) * 2 / 3], abs=0.05)
    assert (box.forecast_mw + box.upper).sum() <= ROOM
    assert box.stopped_by[1][1].startswith("upper voltage at bus 2")
    assert_least(box, 6.5 - ROOM)


def test_a_safe_forecast_is_not_curtailed():
    study = line_study((5, 1))
    box = dr.limits(study, curtail=True)
    assert (box.forecast_safe, box.least_curtailment_mw) == (True, None)
    assert box.upper == dr.limits(study).upper


def test_without_the_option_the_warning_points_to_it():
    with pytest.warns(dr.DispregWarning, match="--curtail"):
        box = dr.limits(line_study((5, 5)))
    assert not box.exists
    assert "upper voltage at bus 2" in box.notes[-1]


def test_units_that_the_load_needs_get_a_minimum_too():
    box = dr.limits(line_study((6, 6), (6, 5), load=5), fairness="equal", curtail=True)
    minima, caps = box.forecast_mw + box.lower, box.forecast_mw + box.upper
    assert 5 - MOST_IMPORT <= minima.sum() < 5 - MOST_IMPORT + 0.02
    assert caps == pytest.approx([(5 + MOST_EXPORT) / 2] * 2, rel=0.02)
    assert caps.sum() <= 5 + MOST_EXPORT
    assert box.stopped_by == (("lower voltage at bus 2",) * 2, ("upper voltage at bus 2",) * 2)
    assert_least(box, 6 - MOST_EXPORT)


def test_loads_are_shed_where_generation_is_not_the_trouble():
    study = line_study((1, 0.5), loads=[dr.UncertainLoad("L", 2, forecast_mw=3, max_mw=4)])
    box = dr.limits(study, curtail=True)
    assert box.upper == pytest.approx([0, MOST_IMPORT - 3.5], abs=0.01)
    assert_least(box, 3.5 - MOST_IMPORT)


def test_customers_may_have_to_import():
    study = on_one_line((2, 2))
    sun = dr.StaticGenerator("sun", 2, 3.0)
    box = dr.limits(study.replace(network=study.network.replace(static_generators=[sun])), curtail=True)
    assert box.lower[0] == -2
    assert MOST_EXPORT - 3.03 < box.upper[0] <= MOST_EXPORT - 3
    assert_least(box, 3 - MOST_EXPORT)


def test_it_says_when_no_curtailment_is_enough():
    with pytest.warns(dr.DispregWarning, match="neither is any curtailment"):
        box = dr.limits(line_study((1, 0.5), load=9), curtail=True)
    assert np.isnan(box.upper).all()
    assert box.least_curtailment_mw == (math.inf, math.inf)
    assert "no curtailment of the units is enough" in as_html(box)
