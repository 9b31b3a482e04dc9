import numpy as np
import pytest

from dispreg import InputError, Model
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.csr import assembled
from dispreg.optim.model.intervals import is_contradictory, settle, stated_bounds
from dispreg.optim.model.violations import violations


@pytest.fixture
def model():
    return Model().with_variables("x", ["a", "b"], 0, [1, 2])


def test_expressions_act_like_vectors(model):
    later = model.with_variables("y", [0, 1])
    expression = 1 - np.array([2, 3]) * model["x"][::-1] + later["y"] / 2
    np.testing.assert_allclose(expression.at(np.array([1.0, 2, 4, 6])), [-1, 1])
    np.testing.assert_allclose((model["x"] * [1, -1]).sum().range(*model.bounds), [[-2], [1]])


def test_mistakes_are_named(model):
    with pytest.raises(InputError, match="no entry 'c'"):
        model.select("x", "c")
    with pytest.raises(InputError, match="already has"):
        model.with_rows("r", model["x"] <= 1).with_rows("r", model["x"] >= 0)
    with pytest.raises(InputError, match="not finite"):
        model.with_rows("r", model["x"] * np.nan <= 1)


def test_single_variable_rows_are_bounds(model):
    stated = stated_bounds(model.with_rows("r", -2 * model["x"] >= [-1, -9]))
    assert stated.upper.tolist() == [0.5, 2]
    assert stated.upper_row.tolist() == [0, -1]


def test_sweeps_bound_an_equation_from_both_sides():
    model = Model().with_variables("x", [0], 3, 6).with_variables("u", [0], 1, 5).with_variables("w", [0])
    parts = model["x"], Affine.of(4), model["u"], model["w"]
    exact, cone = (settle(model.with_cones("c", *parts, kind=kind)) for kind in ("equation", "cone"))
    assert (exact.known[0][2], exact.known[1][2]) == pytest.approx((25 / 5, 52 / 1))
    assert exact.known[0][2] <= 5 and exact.known[1][2] >= 52
    assert cone.known[1][2] == np.inf
    assert is_contradictory(settle(exact.with_rows("r", exact["w"] <= 4)))


def test_violations_are_listed_worst_first(model):
    model = model.with_variables("n", [0], integer=True).with_rows("total", model["x"].sum() <= 1)
    found = violations(model, np.array([1.1, 2, 0.5]), 1e-9)
    assert [(item.block, round(item.amount, 9)) for item in found] == [("total", 2.1), ("n", 0.5), ("x", 0.1)]
    assert violations(model, np.array([0.5, 0.5, 3]), 1e-9) == []
    assert violations(model, np.full(3, np.nan), 1e-9)


def test_an_assembled_array_makes_no_claim_about_its_order():
    for indices in ([0, 1, 2], [2, 0, 2]):
        matrix = assembled(np.array([1.0, 2.0, 4.0]), np.array(indices), np.array([0, 3]), 3)
        assert matrix.has_canonical_format == (indices == [0, 1, 2])
    assert (matrix + matrix).toarray().tolist() == [[4, 0, 10]]
