import itertools

import numpy as np
import pytest

import dispreg as dr
from analyses.one_line import headroom, line_study
from dispreg_direct import DirectBackend

SMALL = dr.Generator("G", 2, max_p_mw=0.01)  # anything to redispatch sends a study to the formulation


def corners(box):
    return np.array(list(itertools.product(*zip(box.lower, box.upper, strict=True))))


@pytest.mark.parametrize(("count", "least_share"), [(1, 0.98), (2, 0.98), (8, 0.85)])
def test_equal_units_share_the_headroom_equally(count, least_share):
    """With many units, one solution bounds the losses over the whole box, which costs some room."""
    study = line_study(*[(5, 0.25)] * count)
    box = dr.limits(study)
    assert box.lower.tolist() == [-0.25] * count
    assert least_share * headroom(study) < box.upper.sum() <= headroom(study)
    assert box.upper == pytest.approx(box.upper.mean(), rel=0.01)


@pytest.mark.parametrize("weights", [{"A": 3}, [6, 2]])
def test_weights_divide_the_headroom(weights):
    box = dr.limits(line_study((5, 0.5), (5, 0.5)), weights=weights)
    assert box.upper[0] / box.upper[1] == pytest.approx(3, rel=0.01)


def test_what_a_unit_cannot_use_goes_to_the_others():
    study = line_study((0.3, 0.1), (0, 0), (0.5, 0.5), (9, 0))
    box = dr.limits(study)
    assert box.lower.tolist() == [-0.1, 0, -0.5, 0]
    assert box.upper[:3] == pytest.approx([0.2, 0, 0], abs=1e-15)
    assert 0.99 * headroom(study) < box.upper.sum() <= headroom(study)


def test_units_with_no_range_get_a_point():
    box = dr.limits(line_study((0, 0), (0, 0)))
    assert (box.forecast_safe, box.lower.tolist(), box.upper.tolist()) == (True, [0, 0], [0, 0])


@pytest.mark.parametrize("study", [line_study((5, 4), (1, 0)), line_study((1, 0.5), load=9)])
def test_an_unsafe_forecast_gets_no_box(study):
    with pytest.warns(dr.DispregWarning, match="not proven safe"):
        box = dr.limits(study)
    assert not box.to_xarray().forecast_safe
    assert np.isnan([box.lower, box.upper]).all()


def test_every_corner_is_feasible_and_no_side_can_grow():
    study = dr.read_study("bus33-w2")
    box, inner = dr.limits(study), dr.region(study, "inner")
    assert all(dr.check(study, corner) for corner in corners(box))
    assert inner.contains(corners(box)).all()
    for nudge in 1e-4 * np.r_[np.eye(2), -np.eye(2)]:
        assert not inner.contains(corners(box) + nudge).all()


@pytest.mark.parametrize(
    ("weights", "message"),
    [({"Z": 1}, "not a unit"), ({"A": 0}, "A: weight = 0: is out of range"), ([1], "one for each"), (2, "by name")],
)
def test_bad_weights_are_named(weights, message):
    with pytest.raises(dr.InputError, match=message):
        dr.limits(line_study((1, 0), (1, 0)), weights=weights)


class Hopeful(DirectBackend):
    """Its solutions overshoot by 1%."""

    def open(self, model, solver):
        session = super().open(model, solver)
        solve = session.solve

        def overshooting(time_limit=None):
            found = solve(time_limit)
            if "#side" in model.variables and found.values is not None:
                found.values[model.variables["#side"].columns] *= 1.01
            return found

        session.solve = overshooting
        return session


def test_a_solvers_word_is_not_taken_for_proof():
    with pytest.warns(dr.DispregWarning):
        assert not dr.limits(line_study((5, 0.5), (5, 0.5), generators=[SMALL]), backend=Hopeful()).forecast_safe
