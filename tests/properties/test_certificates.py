"""No solver's word is taken: one that lies can make a claim weak or end in an error, but never make it false."""

from contextlib import nullcontext, suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dispreg as dr
from dispreg.testing.guarantees import assert_dispatchable
from dispreg_direct import DirectBackend
from properties.hard_cases import congested
from properties.internals import distance_to, minimum
from properties.phasor_judge import PhasorJudge
from properties.support import coarse, maximum, times


class Lying(DirectBackend):
    """``lie(solution, number)`` alters the solves, which are numbered from 0."""

    def __init__(self, lie):
        super().__init__()
        self.lie, self.count = lie, 0

    def open(self, model, solver):
        session = super().open(model, solver)
        honest = session.solve

        def solve(time_limit=None):
            self.count += 1
            return self.lie(honest(time_limit), self.count - 1)

        session.solve = solve
        return session


def random_programme(random):
    """A bounded set with an interior. The last variables have no bounds of their own."""
    most = np.array([1, 2, 3, np.inf, np.inf])
    model = (
        dr.Model().with_variables("x", range(2), -most[:2], most[:2]).with_variables("y", range(3), -most[2:], most[2:])
    )
    model = model.with_rows("tied", (model["y"][[1, 2]] - model["x"]).between(-1, 1)).knowing("y", -3, 3)
    rows = model["x"].combined(random.normal(size=(6, 2))) + model["y"].combined(random.normal(size=(6, 3)))
    # It does not hold the origin, so that a careless sum of rows can seem to prove something.
    rows -= rows.at(np.array([0.5, -1, 2, 0.5, -1]))
    return model.with_rows("rows", rows.between([-np.inf] * 3 + [-1, -0.5, 0], [1, 0.5, 2, np.inf, 1, 0]))


class Misreading(DirectBackend):
    """It takes the missing side of a row for zero, and solves that problem exactly."""

    def open(self, model, solver):
        def misread(rows):
            lower, upper = (np.nan_to_num(side, posinf=0, neginf=0) for side in (rows.lower, rows.upper))
            return replace(rows, lower=np.minimum(lower, rows.upper), upper=np.maximum(upper, rows.lower))

        return super().open(replace(model, rows={name: misread(rows) for name, rows in model.rows.items()}), solver)


def noisy(random, size):
    def lie(solution, _):
        arrays = {key: array for key in ("values", "duals") if (array := getattr(solution, key)) is not None}
        wrong = {key: array * (1 + size * random.normal(size=len(array))) for key, array in arrays.items()}
        if "duals" in wrong:
            wrong["duals"] += size * random.normal(size=len(wrong["duals"])) * (random.random() < 0.5)
        return replace(solution, **wrong)

    return Lying(lie)


seeds, noises = st.integers(0, 9999), st.sampled_from([0.0, 1e-3, 0.1, 1.0])


@times(3)
@given(seeds, noises)
def test_a_bound_holds_whatever_the_duals(seed, noise):
    random = np.random.default_rng(seed)
    model, cost = random_programme(random), random.normal(size=5)
    least = -maximum(model, -model["x"].combined([cost[:2]]) - model["y"].combined([cost[2:]]))
    with suppress(dr.SolverError) if noise else nullcontext():
        bound = minimum(model, cost, noisy(random, noise)).bound
        assert bound <= least + 1e-9
        assert noise or bound == pytest.approx(least, abs=1e-7)
    with suppress(dr.SolverError):
        assert minimum(model, cost, Misreading()).bound <= least + 1e-9


@times(3)
@given(seeds, noises)
def test_a_cut_holds_whatever_the_duals(seed, noise):
    random = np.random.default_rng(seed)
    model, point = random_programme(random), random.choice([-1, 1], 2) * [1.0, 2.0]
    distance = distance_to(model, "x", noisy(random, noise))
    with suppress(dr.SolverError) if noise else nullcontext():
        if cut := distance.separate(point, distance.measure(point)):
            assert maximum(model, model["x"].combined([cut.normal])) <= cut.offset + 1e-9


@given(seeds, st.booleans())
def test_a_feasible_model_is_never_proven_infeasible(seed, false_multipliers):
    random = np.random.default_rng(seed)

    def lie(solution, number):
        if number % 2 == 0:
            return replace(solution, status="infeasible", values=None, duals=None)
        return replace(
            solution, values=solution.values + false_multipliers * (random.random(len(solution.values)) < 0.3)
        )

    with pytest.raises(dr.SolverError):
        minimum(random_programme(random), random.normal(size=5), Lying(lie))


@pytest.mark.filterwarnings("ignore::dispreg.DispregWarning")
@pytest.mark.parametrize("overshoot", [1e-3, 0.05])
def test_a_solution_that_overshoots_certifies_nothing(overshoot):
    points = congested(2, generator=True)
    study, judge = points.study, PhasorJudge(points)

    class Overshooting(Lying):
        def open(self, model, solver):
            return (super() if "spread_l" in model.variables else DirectBackend()).open(model, solver)

    def lie(solution, _):
        if solution.values is None:
            return solution
        return replace(solution, values=np.r_[solution.values[:2] * (1 + overshoot), solution.values[2:]])

    with suppress(dr.SolverError):
        assert_dispatchable(
            dr.region(study, "inner", tol=coarse(study), backend=Overshooting(lie), max_iterations=9), study
        )
    with suppress(dr.SolverError):
        found = dr.ranges(study, backend=Overshooting(lie))
        for point in (*np.diag(found.inner_lower), *np.diag(found.inner_upper)):
            if not np.isnan(point).any():
                judge.assert_safe(point)
