"""Limits, Ctrl-C and faulty solvers never cost a guarantee."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import dispreg as dr
from dispreg_direct import DirectBackend
from regions.small import ends, export_at_voltage, one_unit


class Meddling(DirectBackend):
    """HiGHS, with each answer passed through ``change(number of the solve, solution)``."""

    def __init__(self, change):
        self.change, self.solves = change, 0

    def open(self, model, solver):
        session = super().open(model, solver)
        solve = session.solve

        def meddled(time_limit=None):
            self.solves += 1
            return self.change(self.solves, solve(time_limit))

        session.solve = meddled
        return session


@cache
def finished():
    return dr.enclose(dr.read_study("bus33-volt"))


def assert_valid(region):
    assert not region.finished
    if region.guarantee == "outer":
        assert region.contains(finished().inner.vertices).all()
    else:
        assert finished().outer.contains(region.vertices).all()
        assert all(region.dispatch(vertex).max_vm_pu <= 1.05 for vertex in region.vertices)


@pytest.mark.parametrize(("relaxation", "cuts"), [("tight", 2), ("inner", 4)])
def test_limits(relaxation, cuts):
    """An inner region is the hull of the points proven so far, and it takes three to have an area."""
    study = dr.read_study("bus33-volt")
    stopped = dr.region(study, relaxation, max_iterations=cuts)
    assert (stopped.status, len(stopped.history)) == ("iteration limit", cuts)
    assert stopped.volume > 0
    assert_valid(stopped)
    at_once = dr.region(study, relaxation, time_limit=0)
    assert at_once.status == "time limit"
    assert_valid(at_once)


def test_the_error_of_an_unfinished_region_is_an_upper_bound():
    stopped, full = (dr.region(one_unit(), max_iterations=limit) for limit in (0, None))
    assert stopped.error_mw >= ends(stopped)[1] - ends(full)[1] > 1


@pytest.mark.parametrize(("relaxation", "when"), [("tight", 3), ("soc", 15), ("inner", 1), ("inner", 20)])
def test_ctrl_c(relaxation, when):
    def interrupt(number, solution):
        if number == when:
            raise KeyboardInterrupt
        return solution

    region = dr.region(dr.read_study("bus33-volt"), relaxation, backend=Meddling(interrupt))
    assert region.status == "interrupted"
    assert_valid(region)


@pytest.mark.parametrize("status", ["failed", "infeasible", "limit"])
def test_a_solver_failure_is_no_answer(status):
    with pytest.raises(dr.SolverError):
        dr.region(one_unit(), "paper", backend=Meddling(lambda *_: dr.Solution(status)))


def test_a_false_infeasible_is_retried():
    backend = Meddling(lambda number, solution: dr.Solution("infeasible") if number == 2 else solution)
    assert ends(dr.region(one_unit(), backend=backend)) == pytest.approx(ends(dr.region(one_unit())), abs=1e-3)


@pytest.mark.parametrize(
    "spoil", [lambda duals: None, np.negative, lambda duals: duals + 0.3, lambda duals: duals * np.nan, np.flip]
)
def test_wrong_duals_give_the_same_region(spoil):
    backend = Meddling(lambda _, solution: replace(solution, duals=spoil(solution.duals)))
    assert 0 <= ends(dr.region(one_unit(), backend=backend))[1] - (export_at_voltage() - 0.5) < 0.01


@pytest.mark.parametrize("factor", [1.000001, 1.01])
def test_wrong_values_are_not_taken_for_safe(factor):
    def lie(_, solution):
        return solution if solution.values is None else replace(solution, values=solution.values * factor)

    with warnings.catch_warnings(action="ignore", category=dr.DispregWarning):
        assert dr.region(one_unit(), "inner", backend=Meddling(lie)).is_empty


def test_a_solver_failure_leaves_an_inner_region_safe():
    backend = Meddling(lambda number, solution: dr.Solution("failed") if number > 25 else solution)
    with pytest.warns(dr.DispregWarning, match="safe but unfinished"):
        region = dr.region(dr.read_study("bus33-volt"), "inner", backend=backend)
    assert region.status == "solver failure"
    assert_valid(region)
