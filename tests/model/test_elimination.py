"""Elimination on systems small enough to solve by hand."""

import numpy as np
import pytest

from dispreg.optim.model.affine import Affine
from dispreg.optim.model.elimination import Elimination, NotEliminable
from dispreg.optim.model.model import Model
from dispreg.optim.model.violations import violations

BOTH = {"system": (np.arange(2), np.arange(2))}


def coupled(factor):
    """x0 - factor x1 and x1 - factor x0 are both within 0.1 of y."""
    model = Model().with_variables("x", range(2)).with_variables("y", [0], -5, 5)
    return model.with_rows("system", (model["x"] - factor * model["x"][[1, 0]] - model["y"][[0, 0]]).between(-0.1, 0.1))


def test_the_error_is_the_greatest_that_the_rows_allow():
    found = Elimination.of(coupled(0.5), BOTH)
    assert found.lift.at(np.array([0.0, 0, 1])) == pytest.approx([2, 2, 1])
    assert found.error == pytest.approx([0.2, 0.2, 0], rel=1e-5)


def test_rows_whose_errors_feed_each_other_without_bound_are_refused():
    with pytest.raises(NotEliminable):
        Elimination.of(coupled(2), BOTH)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("kind", ["row", "disc"])
def test_a_limit_moves_out_by_the_error(kind, side):
    model, one = coupled(0.5), Affine.of(1)
    if kind == "row":
        model = model.with_rows("limit", model["x"][0].between(-1, 1))
    else:
        model = model.with_cones("limit", model["x"][0], Affine.of(0), one, one, kind="disc")
    solution = side * np.array([1, 1, 0.6])
    assert not violations(model, solution, 1e-12)
    eliminated = Elimination.of(model, BOTH).applied(model, ())
    assert not violations(eliminated, solution, 1e-12)
    assert violations(eliminated, 1.001 * solution, 1e-12)
