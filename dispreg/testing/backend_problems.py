"""The problems of the backend battery. Each answer is plain from its problem, planted in it, or enumerated."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product
from math import inf, sqrt

import numpy as np
from numpy.typing import ArrayLike

from dispreg.base.arrays import Vector
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.interface import Capabilities
from dispreg.optim.solvers.registry import Engine
from dispreg.testing.backend_probe import Probe, require


def checks_for(can: Capabilities) -> list[Callable[[Engine], None]]:
    checks: list[Callable[[Engine], None]] = [kinds_of_row, changes_between_solves, infeasible_problems]
    checks += [unbounded_problems, empty_models, planted_optimum, warm_against_cold, same_answer_twice]
    checks += [knapsack, integer_edge_cases, time_limit] if can.integers else []
    checks += [cones, discs] if can.cones else []
    return checks + ([equations, equations_with_small_coefficients] if can.equations else [])


def _with_rows(model: Model, rows: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Model:
    return model.with_rows("rows", Affine.columns(0, model.size).combined(np.array(rows, float)).between(lower, upper))


def _planted(seed: int, columns: int = 12, rows: int = 20) -> tuple[Model, Vector, Vector]:
    """A programme, a cost and its optimum: the cost is a positive sum of the normals that are active there."""
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(rows, columns)) * (random.random((rows, columns)) < 0.4)
    point, side = random.uniform(-1, 1, columns), random.integers(-1, 2, rows)
    lower, upper = matrix @ point - (side != 1), matrix @ point + (side != -1)
    model = _with_rows(Model().with_variables("x", range(columns), -3, 3), matrix, lower, upper)
    return model, matrix.T @ (side * random.uniform(0.5, 2, rows)), point


def kinds_of_row(engine: Engine) -> None:
    """Free, ranged, empty, equal and one-term rows, on free, fixed and unused columns in two blocks."""
    model = Model().with_variables("a", "xy").with_variables("b", "zfu", [-inf, 2, -1], [inf, 2, 5])
    rows, lower, upper = zip(
        ([1, 1, 1, 0, 0], -inf, inf),
        ([1, 1, 0, 0, 0], 1, 3),
        ([0, 0, 0, 0, 0], -1, 0),
        ([1, -1, 0, 1, 0], 3, 3),
        ([0, 0, -2, 0, 0], -8, 2),
        ([0, 0, 1, 0, 0], -inf, 4),
        ([0, 0, 4, 0, 0], -8, inf),
        strict=True,
    )
    probe = Probe(engine, _with_rows(model, rows, lower, upper))
    probe.expect_optimum(0)  # the cost starts at zero
    probe.set_cost([1, 0, 1, 1, 1])
    probe.expect_optimum(1 - 1 + 2 - 1)
    probe.set_cost([-1, 0, -1, 0, -1])
    probe.expect_optimum(-2 - 4 - 5)


def changes_between_solves(engine: Engine) -> None:
    model = Model().with_variables("x", range(2), 0, 10)
    probe = Probe(engine, _with_rows(model, [[1, 2], [3, 1]], -inf, [8, 9]))
    probe.set_cost([-1, -1])
    first = probe.expect_optimum(-5)
    probe.set_bounds([1, 0], [0, -1], [10, 1])
    probe.expect_optimum(-4.5)
    probe.add_rows([[0, 0], [1, 0], [-1, 1]], [-inf, -inf, -5], [1, inf, 1])
    probe.expect_optimum(-3)
    probe.set_bounds([0], 2.5, inf)
    probe.set_cost([0, -1])
    probe.expect_optimum(-1.5, time_limit=60)
    probe.add_rows([[1, -1]], 2, 2)
    probe.expect_optimum(-0.75)
    require(np.allclose(first, [2, 3]), "a later solve changed the values of an earlier one")


def infeasible_problems(engine: Engine) -> None:
    model = _with_rows(Model().with_variables("x", range(2), 0, 1), [[1, 1]], 2 + 1e-6, inf)
    probe = Probe(engine, model)
    probe.expect("infeasible")
    probe.set_bounds([0], 0, 2)
    probe.set_cost([1, 0])
    probe.expect_optimum(1 + 1e-6)
    probe.set_bounds([0], 0, 0.5)
    probe.expect("infeasible")
    probe.set_bounds([0], 3, 2)
    probe.expect("infeasible")
    probe.set_bounds([0], 3, 4)
    probe.expect_optimum(3)
    probe.add_rows([[0, 0]], 1, inf)
    probe.expect("infeasible")


def unbounded_problems(engine: Engine) -> None:
    model = _with_rows(Model().with_variables("x", range(3), 0), [[1, -1, 0]], -inf, 1)
    probe = Probe(engine, model)
    probe.set_cost([-1, 0, -1])
    probe.expect("unbounded")
    probe.set_bounds([1, 2], 0, 2)
    probe.expect_optimum(-5)
    probe = Probe(engine, model)  # with a ray but no point
    probe.set_cost([0, 0, -1])
    probe.add_rows([[1, -1, 0]], 2, inf)
    probe.expect("infeasible")


def empty_models(engine: Engine) -> None:
    Probe(engine, Model()).expect_optimum(0)
    probe = Probe(engine, Model().with_variables("none", []).with_variables("x", range(2), -1, 2))
    probe.set_cost([1, -1])
    probe.expect_optimum(-3)
    probe.add_rows([[-1, 1]], -inf, 1)
    probe.expect_optimum(-1)


def planted_optimum(engine: Engine) -> None:
    model, cost, point = _planted(seed=1, columns=40, rows=90)
    probe = Probe(engine, model)
    probe.set_cost(cost)
    probe.expect_optimum(float(cost @ point))


def warm_against_cold(engine: Engine) -> None:
    model, _, point = _planted(seed=2, columns=20, rows=15)
    warm, random, cuts = Probe(engine, model), np.random.default_rng(3), np.empty((0, model.size))
    for step in range(3):
        cost, cut = random.normal(size=model.size), random.normal(size=(2, model.size))
        cuts = np.vstack([cuts, cut])
        warm.set_cost(cost)
        warm.set_bounds([step], point[step] - 0.1, point[step])
        warm.add_rows(cut, -inf, cut @ point)
        cold = Probe(engine, model)
        cold.add_rows(cuts, -inf, cuts @ point)
        cold.set_bounds(list(range(step + 1)), point[: step + 1] - 0.1, point[: step + 1])
        cold.set_cost(cost)
        warm.expect_optimum(float(cost @ cold.expect_optimum()))


def same_answer_twice(engine: Engine) -> None:
    """With no cost every point is optimal, and two sessions must still pick the same."""
    first, second = (Probe(engine, _planted(seed=4)[0]).expect_optimum() for _ in range(2))
    require(np.array_equal(first, second), "two sessions on one problem gave different points")


def knapsack(engine: Engine) -> None:
    random = np.random.default_rng(5)
    weights, worth = random.uniform(1, 9, (2, 10)), random.uniform(1, 9, 10)
    choices = np.array(list(product((0, 1), repeat=10)))
    fits = (choices @ weights.T <= 20).all(axis=1)
    model = Model().with_variables("take", range(10), 0, 1, integer=True)
    probe = Probe(engine, _with_rows(model, weights, -inf, 20))
    probe.set_cost(-worth)
    probe.expect_optimum(-(choices[fits] @ worth).max())
    probe.add_rows([np.ones(10)], -inf, 2)
    probe.expect_optimum(-(choices[fits & (choices.sum(axis=1) <= 2)] @ worth).max())


def integer_edge_cases(engine: Engine) -> None:
    model = Model().with_variables("flow", [0], 0).with_variables("open", [0], 0, 1, integer=True)
    probe = Probe(engine, _with_rows(model.with_variables("spare", [0], 0), [[1, -1e6, 0]], -inf, 0))
    probe.set_bounds([0], 0.5, inf)  # a switch at 5e-7 would do, were that taken for zero
    probe.set_cost([1, 1, 0])
    probe.expect_optimum(1.5)
    probe.set_bounds([1], 2.5, 7)
    probe.expect_optimum(3.5)
    probe.set_cost([0, 0, -1])
    probe.expect("unbounded")
    probe.add_rows([[0, 2, 0]], 9, 9)
    probe.expect("infeasible")


def time_limit(engine: Engine) -> None:
    """Market split problems (Cornuéjols and Dawande) of this size take branch and bound many hours."""
    weights = np.random.default_rng(6).integers(0, 100, (6, 50))
    model = Model().with_variables("side", range(50), 0, 1, integer=True).with_variables("miss", range(12), 0)
    half = weights.sum(axis=1) // 2
    probe = Probe(engine, _with_rows(model, np.c_[weights, np.eye(6), -np.eye(6)], half, half))
    probe.set_cost(np.r_[np.zeros(50), np.ones(12)])
    stopped = probe.expect("limit", time_limit=0.05)
    if stopped.values is not None and stopped.bound is not None:
        require(stopped.bound < stopped.values[50:].sum() - 1e-6, "it gave its best point's objective as the bound")
    probe.set_bounds(list(range(50)), 0, 0)  # the limit held for that solve alone
    probe.expect_optimum(half.sum())


def cones(engine: Engine) -> None:
    model = Model().with_variables("v", "xyuw")
    x, y, u, w = (model["v"][i] for i in range(4))
    probe = Probe(engine, model.with_cones("cone", x + y - 1, 2 * y, u, w + x))
    probe.set_bounds([0, 1], 2, 2)  # u (w + 2) >= 25, with a mirror half that must stay shut
    probe.set_cost([0, 0, 1, 4])
    probe.expect_optimum(2 * sqrt(25 * 4) - 8)
    probe.set_bounds([2, 3], -inf, [1, 20])
    probe.expect("infeasible")


def discs(engine: Engine) -> None:
    model = Model().with_variables("x", range(2)).with_variables("y", range(2))
    radius = Affine.of([1, 2])
    probe = Probe(engine, model.with_cones("disc", model["x"], model["y"] - 1, radius, radius, kind="disc"))
    probe.set_cost([3, 0, 4, -1])
    probe.expect_optimum(4 - 5 - 3)
    probe.add_rows([[0, 1, 0, 0]], sqrt(3), inf)
    probe.expect_optimum(4 - 5 - 2)


def equations(engine: Engine) -> None:
    """The unit circle in a box leaves two arcs; the disc would fill the space between."""
    model = Model().with_variables("v", "xy", [-0.6, -2], [0.8, 2])
    one = Affine.of(1)
    probe = Probe(engine, model.with_cones("circle", model["v"][0], model["v"][1], one, one, kind="equation"))
    probe.set_bounds([1], 0, 2)
    probe.set_cost([0, 1])
    probe.expect_optimum(0.6)  # at x = 0.8; x = -0.6 is a local optimum
    probe.set_bounds([1], -0.59, 0.59)
    probe.expect("infeasible")


def equations_with_small_coefficients(engine: Engine) -> None:
    """A chain of short lines, in a thin box round a planted power flow. SCIP's defaults call it infeasible."""
    lines, random = 12, np.random.default_rng(0)
    r, p = 10 ** random.uniform(-5, -2, lines), random.uniform(0.001, 0.05, lines)
    q, v = p * random.uniform(0.3, 0.8, lines), np.ones(lines + 1)
    for i in range(lines):
        v[i + 1] = v[i] - 2 * r[i] * (p[i] + q[i]) + 2 * r[i] ** 2 * (p[i] ** 2 + q[i] ** 2) / v[i]
    planted, model = {"p": p, "q": q, "l": (p * p + q * q) / v[:-1], "v": v}, Model()
    for name, values in planted.items():
        model = model.with_variables(name, range(len(values)), values - 1e-5, values + 1e-5)
    for name in "pq":
        load = model[name] - r * model["l"] - model[name].combined(np.eye(lines, k=1))
        model = model.with_rows(name, load.equals(load.at(np.concatenate(list(planted.values())))))
    drop = 2 * r * (model["p"] + model["q"]) - 2 * r * r * model["l"]
    model = model.with_rows("v", (model["v"][:-1] - drop).equals(model["v"][1:]))
    model = model.with_cones("flow", model["p"], model["q"], model["v"][:-1], model["l"], kind="equation")
    Probe(engine, model).expect_optimum(0)
