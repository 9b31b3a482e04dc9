"""Problems and pairs that the tests of backends share."""

import numpy as np
import pytest

from dispreg.optim.model.model import Model

BACKENDS = ["direct", "linopy", "pyomo"]
PAIRS = pytest.mark.parametrize(("backend", "solver"), [(b, s) for b in BACKENDS for s in ("highs", "scip")])


def random_programme(seed, columns=30):
    random = np.random.default_rng(seed)
    model = Model().with_variables("x", range(columns), -1, 1)
    rows = random.normal(size=(2 * columns, columns))
    return model.with_rows("rows", model["x"].combined(rows) <= 1), rows, random.normal(size=(3, columns))


def market_split(engine):
    """A session on a search that takes hours, and the optimum of its last six columns once the rest are 0."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    model = Model().with_variables("side", range(50), 0, 1, integer=True).with_variables("miss", range(6), 0)
    half = weights.sum(axis=1) // 2
    session = engine.open(model.with_rows("split", (model["side"].combined(weights) + model["miss"]).equals(half)))
    session.set_cost(np.r_[np.zeros(50), np.ones(6)])
    session.solve(time_limit=0.01)
    return session, half
