import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from backends.programmes import BACKENDS, PAIRS, random_programme
from dispreg.base.errors import InputError
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.interface import Solution
from dispreg.optim.solvers.registry import Engine
from dispreg_direct.highs import HighsSession


@PAIRS
def test_two_threads_each_use_a_session(backend, solver, capfd):
    def optima(seed):
        model, _, costs = random_programme(seed, 10)
        session = Engine.choose(backend, solver).open(model)
        return [session.set_cost(cost) or cost @ session.solve().values for cost in costs]

    with ThreadPoolExecutor(2) as pool:
        for seed, found in enumerate(pool.map(optima, range(2))):
            _, rows, costs = random_programme(seed, 10)
            assert found == pytest.approx([linprog(c, rows, np.ones(len(rows)), bounds=(-1, 1)).fun for c in costs])
    os.write(1, b"still heard")
    assert capfd.readouterr() == ("still heard", "")


@pytest.mark.parametrize("backend", BACKENDS)
def test_highs_keeps_its_basis_through_every_change(backend, monkeypatch):
    engine, pivots, run = Engine.choose(backend), [], highspy.Highs.run
    monkeypatch.setattr(highspy.Highs, "run", lambda h: (run(h), pivots.append(h.getInfo().simplex_iteration_count)))
    model, _, costs = random_programme(0)
    session = engine.open(model)
    session.set_cost(costs[0])
    point = session.solve().values
    session.set_cost(2 * costs[0])
    session.solve()
    session.set_bounds(np.array([np.argmin(abs(point))]), np.array([-2.0]), np.array([2.0]))
    session.solve()
    session.add_rows(sparse.csr_array(np.ones((1, 30))), np.array([-40.0]), np.array([40.0]))
    session.solve()
    assert pivots[0] > 10
    assert pivots[1:] == [0, 0, 0]


@pytest.mark.parametrize(
    ("backend", "solver", "library_call"),
    [
        ("linopy", "highs", "linopy.solvers.Solver.solve"),
        ("linopy", "scip", "linopy.solvers.Solver.solve"),
        ("pyomo", "highs", "pyomo.contrib.solver.solvers.highs.Highs.solve"),
        ("pyomo", "scip", "pyomo.contrib.solver.solvers.scip.scip_direct.ScipDirect.solve"),
    ],
)
def test_there_is_no_answer_without_the_library(backend, solver, library_call, monkeypatch):
    engine = Engine.choose(backend, solver)
    monkeypatch.setattr(library_call, lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        engine.open(random_programme(0, 2)[0]).solve()


@pytest.mark.parametrize("backend", BACKENDS)
def test_each_solve_has_its_own_time_limit(backend, monkeypatch):
    """HiGHS counts the time of all earlier simplex runs against its limit."""
    engine, margins, run = Engine.choose(backend), [], highspy.Highs.run

    def recording_run(highs):
        margins.append(highs.getOptionValue("time_limit")[1] - highs.getRunTime())
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "getRunTime", lambda _: 1000.0)
    monkeypatch.setattr(highspy.Highs, "run", recording_run)
    session = engine.open(random_programme(0, 2)[0])
    assert [session.solve(limit).status for limit in (100, None, 0)] == ["optimal", "optimal", "limit"]
    assert 0 < margins[0] <= 100
    assert margins[1:] == [np.inf]


def scripted(*answers):
    """A session whose solver gives these answers, and then true ones."""
    waiting, loads = list(answers), []

    class Scripted(HighsSession):
        def _load(self, presolve):
            loads.append(presolve)
            super()._load(presolve)

        def _run(self, seconds):
            return (waiting.pop(0) if waiting else None) or super()._run(seconds)

    return Scripted(Model().with_variables("x", [0], 0, 9)), loads


def test_a_failed_warm_solve_is_repeated_cold_with_all_changes():
    session, loads = scripted(None, Solution("failed"))
    session.solve()
    session.set_cost(np.array([-1.0]))
    session.add_rows(sparse.csr_array([[2.0]]), np.array([-np.inf]), np.array([8.0]))
    found = session.solve()
    assert (found.status, *found.values, *found.duals) == ("optimal", 4, -0.5)
    assert loads == [True, False]


@pytest.mark.parametrize(
    ("answers", "status"),
    [
        ([Solution("failed")] * 2, "failed"),
        ([Solution("optimal", np.array([np.nan]))] * 2, "failed"),
        ([Solution("infeasible")], "optimal"),
        ([Solution("infeasible"), Solution("failed")], "failed"),
        ([Solution("unbounded"), Solution("infeasible")], "infeasible"),
        ([Solution("unbounded")] * 2, "failed"),
    ],
)
def test_a_doubtful_answer_is_settled_or_fails(answers, status):
    session, _ = scripted(*answers)
    session.set_cost(np.ones(1))
    assert session.solve().status == status


def test_numbers_that_a_solver_would_misread_are_refused():
    session, one = Engine.choose().open(Model().with_variables("x", [0])), np.ones(1)
    with pytest.raises(InputError, match="a cost is NaN"):
        session.set_cost(one * np.nan)
    with pytest.raises(InputError, match="a bound is NaN"):
        session.set_bounds(np.array([0]), one * np.nan, one)
    with pytest.raises(InputError, match="Scale the row"):
        session.add_rows(sparse.csr_array([[1e16]]), one, one)


def test_importing_a_backend_imports_no_solver_or_modelling_library():
    heavy = {"highspy", "pyscipopt", "linopy", "pyomo", "xarray", "pandas"}
    code = f"import sys, dispreg_direct, dispreg_linopy, dispreg_pyomo; print(*{heavy} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.strip() == b""
