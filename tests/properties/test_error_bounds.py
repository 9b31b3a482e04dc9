"""On one cone or circle: each approximation's error bound holds and is attained, and the hull cut is sharp."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dispreg as dr
from properties.one_branch import applied, branch
from properties.support import maximum, times

angles = st.integers(0, 3599).map(lambda tenths: math.radians(tenths / 10))
sizes = st.sampled_from([1.0, 0.01, 40.0])


def along(model, angle):
    return math.cos(angle) * model["P"] + math.sin(angle) * model["Q"]


@given(st.integers(2, 9), angles, angles, sizes)
def test_the_polyhedral_bounds_hold_and_are_attained(k, around, upwards, size):
    model = applied(dr.Polyhedral(k), branch(size))
    v, l = model["v"], model["l"] / size**2
    model = model.with_rows("section", ((v + l) / 2).equals(1))

    def reach(around, upwards):
        """In this section the cone is the unit ball."""
        return maximum(model, math.cos(upwards) * along(model, around) / size + math.sin(upwards) * (v - l) / 2)

    single = 1 / math.cos(math.pi / 2**k)
    assert dr.Polyhedral(k).error_bound == pytest.approx(single**2 - 1)
    assert 1 - 1e-7 <= reach(around, upwards) <= single**2 + 1e-7  # (27)
    assert reach(0, 0) == pytest.approx(single**2, abs=1e-7)
    # Across a side of the first polygon, the second one's error is left alone: (26).
    assert reach(math.pi / 2**k, upwards) <= single + 1e-7
    assert reach(math.pi / 2**k, 0) == pytest.approx(single, abs=1e-7)


@given(st.integers(1, 16), angles, sizes)
def test_the_circles_bound_holds_and_is_attained(t, angle, radius):
    model, widest = applied(dr.Circle(t), branch(radius, cone=False, rating=radius)), 1 / math.cos(math.pi / (4 * t))
    assert dr.Circle(t).error_bound == pytest.approx(widest - 1)
    assert 1 - 1e-7 <= maximum(model, along(model, angle)) / radius <= widest + 1e-7
    assert maximum(model, along(model, math.pi / (4 * t))) / radius == pytest.approx(widest, abs=1e-7)


errors = st.sampled_from([0.01, 0.5, 0.1, 0.002])
ranges = st.lists(st.integers(-10, 10), min_size=2, max_size=2, unique=True).map(lambda ends: np.sort(ends) / 10)


@times(3)
@given(errors, ranges, ranges, st.floats(0.5, 1), st.floats(1, 1.3), sizes)
def test_tangent_planes_underestimate_the_current_by_at_most_their_error(error, p, q, v_min, v_max, size):
    box = {"P": p * size, "Q": q * size, "v": (v_min, v_max)}
    model = applied(dr.TangentPlanes(error), branch(size, **box))
    p, q, v = np.reshape(
        np.meshgrid(*(np.linspace(*ends, n) for ends, n in zip(box.values(), (41, 41, 3), strict=True))), (3, -1)
    )
    exact = (p * p + q * q) / v
    matrix, _, upper = model.flat_rows
    slopes = matrix.toarray()
    least = ((upper[:, None] - slopes[:, :3] @ [p, q, v]) / slopes[:, 3:]).max(axis=0).clip(0)
    assert not model.cones
    assert (least <= exact + 1e-12 * exact.max()).all()
    assert (exact - least).max() <= dr.TangentPlanes(error).error_bound * exact.max() * (1 + 1e-9)


@given(errors, angles, sizes)
def test_tangent_planes_exceed_a_squared_rating_by_at_most_their_error(error, angle, radius):
    model = applied(dr.TangentPlanes(error), branch(radius, cone=False, rating=radius))
    assert 1 - 1e-7 <= (maximum(model, along(model, angle)) / radius) ** 2 <= 1 + error + 1e-7


def assert_hull_cut_is_sharp(relaxation, form, v_min, v_max, l_max, share):
    """The cut holds on the exact set, and touches both ends of its edge on which the rating binds."""
    squared = l_max * (share * v_min if form == "first" else v_min + share * (v_max - v_min))
    model = applied(relaxation, branch(rating=math.sqrt(squared), v=(v_min, v_max), l=(0, l_max)))
    (cut,) = model.rows.values()
    v = np.linspace(max(v_min, squared / l_max), v_max, 50)
    on_edge = np.array([np.full(50, math.sqrt(squared)), 0 * v, v, squared / v])
    slack = 1 - cut.matrix @ on_edge / cut.upper
    assert slack.min() >= -1e-12, "the cut is not valid"
    assert (cut.matrix @ [0, 0, v_min, min(l_max, squared / v_min)] <= cut.upper * (1 + 1e-12)).all()
    assert abs(slack[0, [0, -1]]).max() <= 1e-12, "the cut does not touch"


hull_data = st.tuples(st.floats(0.6, 0.95), st.floats(1.05, 1.3), sizes, st.floats(0.05, 0.95))


@pytest.mark.parametrize("form", ["first", "second"])
@given(data=hull_data)
def test_both_forms_of_the_hull_cut_are_valid_and_touch(form, data):
    assert_hull_cut_is_sharp(dr.ConvexHull(), form, *data)


@dataclass(frozen=True)
class OneHullForm(dr.Relaxation):
    """A form of (15), whether or not its condition holds."""

    form: str

    def apply(self, model, context):
        (v_min,), (v_max,) = model["v"].range(*model.bounds)
        l_max, squared = model.variables["l"].upper[0], model.cones["rating"].u.constant[0] ** 2
        if self.form == "first":
            cut = v_min * v_max * model["l"] + squared * model["v"] <= (v_min + v_max) * squared
        else:
            cut = v_max * model["l"] + l_max * model["v"] <= l_max * v_max + squared
        return model.with_rows("hull", cut).convexified()


@pytest.mark.parametrize(("right", "wrong"), [("first", "second"), ("second", "first")])
@given(data=hull_data)
def test_the_wrong_hull_form_is_caught(right, wrong, data):
    assert_hull_cut_is_sharp(OneHullForm(right), right, *data)
    with pytest.raises(AssertionError, match="does not touch"):
        assert_hull_cut_is_sharp(OneHullForm(wrong), right, *data)
