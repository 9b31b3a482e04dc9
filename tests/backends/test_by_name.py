"""Solvers that the libraries reach by name, weak ones among them."""

import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import linprog

import dispreg as dr
from backends.programmes import market_split, random_programme
from dispreg.optim.solvers.registry import Engine
from dispreg.testing.backend_battery import failed_checks
from dispreg_common.by_name import ByNameSession
from dispreg_direct.highs import HighsSession
from dispreg_linopy import LinopyBackend
from dispreg_pyomo import PyomoBackend


def needs(executable):
    return pytest.mark.skipif(not shutil.which(executable), reason=f"needs {executable}")


GLPK = needs("glpsol")
LIBRARIES = pytest.mark.parametrize("backend", ["linopy", "pyomo"])
SOLVERS = pytest.mark.parametrize("solver", [pytest.param("glpk", marks=GLPK), pytest.param("cbc", marks=needs("cbc"))])


@LIBRARIES
@SOLVERS
def test_the_battery_passes_and_leaves_no_trace(backend, solver, tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    failures = failed_checks(Engine.choose(backend, solver))
    if solver == "glpk":  # glpsol takes 1e-5 for zero, and no option changes that. Its answer is refused.
        assert "holds only with integers that are not whole" in failures.pop()
    assert (failures, list(tmp_path.iterdir()), caplog.records) == ([], [], [])


@LIBRARIES
@SOLVERS
def test_a_region_is_the_one_that_highs_finds(backend, solver):
    study, chain = dr.read_study("bus33-w2"), "soc >> polyhedral(k=2) >> circle(t=1)"
    found = dr.region(study, chain, backend=backend, solver=solver)
    assert found.volume == pytest.approx(dr.region(study, chain).volume, rel=1e-3)


@GLPK
@LIBRARIES
def test_sessions_run_on_several_threads(backend):
    def optimum(seed):
        model, rows, costs = random_programme(seed, 8)
        session = Engine.choose(backend, "glpk").open(model)
        session.set_cost(costs[0])
        return costs[0] @ session.solve().values - linprog(costs[0], rows, np.ones(16), bounds=(-1, 1)).fun

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(optimum, range(3))) == pytest.approx([0] * 3, abs=1e-7)


@GLPK
@LIBRARIES
def test_an_incumbent_is_never_passed_off_as_a_bound(backend):
    stopped = market_split(Engine.choose(backend, "glpk"))[0].solve(0.01)
    assert (stopped.status, stopped.bound) == ("limit", None)
    model = dr.Model().with_variables("n", [0], 1.5, 9, integer=True)
    bounds = []
    for options in ({}, {"mipgap": 0.5}):
        session = Engine.choose(dr.backend(backend, {"glpk": options}), "glpk").open(model)
        session.set_cost(np.ones(1))
        bounds.append(session.solve().bound)
    assert 2 - 1e-5 < bounds[0] <= 2
    assert bounds[1] is None


class Weak(ByNameSession):
    """HiGHS, with its answers spoilt."""

    def __init__(self, model, spoil, duals=True):
        super().__init__(model, "weak", {})
        self.spoil, self.duals = spoil, duals

    def _call(self, problem, options, seconds):
        inner = HighsSession(dr.Model().with_variables("x", range(problem.size), problem.lower, problem.upper))
        inner.add_rows(*problem.rows)
        inner.set_cost(problem.cost)
        found = inner.solve()
        if found.status != "optimal":
            return found
        return dr.Solution("optimal", self.spoil(found.values), self.spoil(found.duals) if self.duals else None)


def weak(spoil, duals=True):
    class WeakBackend(dr.Backend):
        name = "weak"
        solvers = {"highs": dr.Capabilities(duals=duals)}  # noqa: RUF012

        def open(self, model, solver):
            return Weak(model, spoil, duals)

    return WeakBackend()


def five_digits(numbers):
    return np.array([float(f"{number:.5g}") for number in numbers])


@pytest.mark.parametrize("duals", [True, False])
def test_few_digits_are_refined_to_the_true_inner_region(duals):
    study = dr.read_study("bus33-w2")
    found = dr.region(study, "inner", backend=weak(five_digits, duals))
    assert found.volume == pytest.approx(dr.region(study, "inner").volume, rel=1e-3)


def test_a_stalled_simplex_is_stopped_and_tried_another_way():
    tries = []

    class Stalling(Weak):
        def _call(self, problem, options, seconds):
            tries.append(options)
            return dr.Solution("limit") if "dual" in options else super()._call(problem, options, seconds)

    session = Stalling(random_programme(0, 2)[0], np.asarray)
    session.solver = "glpk"
    assert session.solve().status == "optimal"
    assert ["tmlim" in options for options in tries] == [True, True]


def test_a_solver_that_stays_wrong_gives_an_error():
    noise = np.random.default_rng(0)
    backend = weak(lambda numbers: numbers + 1e3 * noise.normal(size=len(numbers)))
    with pytest.raises(dr.SolverError, match=r"weak with highs.*breaks a constraint"):
        dr.region(dr.read_study("bus33-w2"), "lindistflow", backend=backend)


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize("library", [LinopyBackend, PyomoBackend])
def test_the_public_route_takes_over_when_a_library_has_changed(library, solver):
    class Changed(library):
        def _tuned(self, solver):
            raise AttributeError("no _solver_model")

    engine = Engine.choose(Changed(), solver)
    assert isinstance(engine.open(dr.Model()), ByNameSession)
    assert not engine.can.warm
    assert failed_checks(engine) == []


@pytest.mark.parametrize("solver", ["highs", "scip"])
@LIBRARIES
def test_the_quick_route_is_the_one_in_use(backend, solver):
    assert not isinstance(Engine.choose(backend, solver).open(dr.Model()), ByNameSession)


def test_a_solver_without_a_licence_is_named_with_its_own_words():
    class Unlicensed(Weak):
        def _call(self, problem, options, seconds):
            raise RuntimeError("No licence found")

    class Library(PyomoBackend):
        def _takes_integers(self, solver):
            return True

        def _by_name(self, model, solver, options):
            return Unlicensed(model, None)

    with pytest.raises(dr.InputError, match=r"solver = 'dear'.*No licence found.*Check its installation and licence"):
        Engine.choose(Library(), "dear")


@LIBRARIES
def test_a_missing_solver_is_bad_input(backend, capfd, caplog):
    with pytest.raises(dr.InputError, match=r"Did you mean 'highs'\? `dispreg solvers`"):
        Engine.choose(backend, "hihgs")
    assert (capfd.readouterr(), caplog.records) == (("", ""), [])
