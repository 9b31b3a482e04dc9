"""The planes of polygonal cones give what the lifted form gives."""

import numpy as np
import pytest

import dispreg as dr
from dispreg.optim.model.lifting import unlifted
from dispreg.optim.solvers.deadline import Deadline
from dispreg.optim.solvers.programme import ConeAccuracy, Programme
from dispreg.optim.solvers.registry import Engine


def lifted(settings="k=3"):
    return dr.formulate(dr.read_study("bus33-volt"), f"hull >> polyhedral({settings}) >> circle").model


def least(model, costs, solver="highs"):
    programme, found = Programme(model, Engine.choose(solver=solver), Deadline(), ConeAccuracy(absolute=1.0)), []
    for cost in costs:
        programme.set_cost(cost)
        optimum = programme.minimise()
        found.append([optimum.objective, optimum.bound])
    return np.array(found)


@pytest.mark.parametrize(
    ("settings", "solver"), [("k=2", "highs"), ("k=3", "scip"), ("k=6", "highs"), ("k=4, scaled=False", "highs")]
)
def test_both_forms_have_the_same_optima(settings, solver):
    model = lifted(settings)
    plain = unlifted(model)
    assert len(plain.flat_rows[1]) < len(model.flat_rows[1]) - 200
    used = np.unique(plain.flat_rows[0].indices)
    costs = np.zeros((4, model.size))
    costs[:, used] = np.random.default_rng(0).standard_normal((4, len(used)))
    assert least(plain, costs, solver) == pytest.approx(least(model, costs), rel=1e-5)


def test_a_lifted_form_that_a_later_step_touches_stays():
    model = lifted()
    (lifting,) = (rows.lifting for rows in model.rows.values() if rows.lifting)
    folds = lifting.folds[0].name
    for touched in (
        model.with_rows("own", model[folds] <= 1),
        model.with_bounds(folds, 0, 1),
        model.without(lifting.rows[0].name),
    ):
        assert unlifted(touched) is touched
