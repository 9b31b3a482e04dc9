"""Columns that are in no row are kept from the solver until they matter."""

import numpy as np
import pytest

from dispreg.optim.model.model import Model
from dispreg.optim.solvers.deadline import Deadline
from dispreg.optim.solvers.programme import ConeAccuracy, Programme
from dispreg.optim.solvers.registry import Engine


def test_an_idle_column_keeps_its_bounds_and_follows_a_later_cost_or_value():
    model = Model().with_variables("x", range(5), [0, 2, 0, -4, 0], [3, 3, 3, -1, 3])
    model = model.with_rows("sum", model["x"][2] + 2 * model["x"][4] >= 4)
    programme = Programme(model, Engine.choose(), Deadline(), ConeAccuracy())
    programme.set_cost(np.array([1.0, 0, 1, 0, 1]))
    assert programme.minimise().values == pytest.approx([0, 2, 0, -1, 2])
    programme.set_cost(np.array([1.0, 0, 1, 1, 1]))
    assert programme.minimise().bound == pytest.approx(-2)
    programme.fix(np.array([1, 4]), np.array([2.5, 1.0]))
    assert programme.minimise().values == pytest.approx([0, 2.5, 2, -4, 1])
