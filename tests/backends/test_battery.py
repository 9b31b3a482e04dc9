import os
import tempfile
from dataclasses import replace

import numpy as np
import pytest

from dispreg.base.errors import InputError
from dispreg.optim.solvers.interface import Backend, Capabilities, Session
from dispreg.optim.solvers.registry import Engine
from dispreg.testing.backend_battery import check_backend


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize("backend", ["direct", "linopy", "pyomo"])
def test_every_pair_passes_and_leaves_no_trace(backend, solver, tmp_path, monkeypatch, caplog, recwarn):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    check_backend(backend, solver)
    assert not list(tmp_path.iterdir())
    assert not caplog.records
    assert not [str(warning.message) for warning in recwarn]


def altered(can=Capabilities(duals=True), model=lambda m: m, answer=lambda found: found, ignores="", solver="highs"):  # noqa: B008
    """The direct backend, with a change to the model, to the answers or to the calls that it obeys."""

    class Altered(Session):
        def __init__(self, given):
            self.inner = Engine.choose("direct", solver).open(model(given))
            self.solved = False

        def change(self, name, *arguments):
            if not (self.solved and name == ignores):
                getattr(self.inner, name)(*arguments)

        def set_cost(self, cost):
            self.change("set_cost", cost)

        def set_bounds(self, columns, lower, upper):
            self.change("set_bounds", columns, lower, upper)

        def add_rows(self, matrix, lower, upper):
            self.change("add_rows", matrix, lower, upper)

        def solve(self, time_limit=None):
            self.solved = True
            return answer(self.inner.solve(time_limit))

    class AlteredBackend(Backend):
        name = "altered"
        solvers = {"only": can}  # noqa: RUF012

        def open(self, model, solver):
            return Altered(model)

    return AlteredBackend()


def without_integers(model):
    return replace(model, variables={name: replace(block, integer=False) for name, block in model.variables.items()})


def renamed(old, new):
    return lambda found: replace(found, status=new) if found.status == old else found


def incumbent_as_bound(found):
    if found.status != "limit":
        return found
    half = np.random.default_rng(6).integers(0, 100, (6, 50)).sum(axis=1) // 2  # the battery's market split
    return replace(found, values=np.r_[np.zeros(50), half, np.zeros(6)], bound=float(half.sum()))


def noisy(found):
    os.write(1, b"Solver 1.0")
    return found


INTEGERS = Capabilities(integers=True)
BROKEN = {
    "optimality conditions": altered(answer=lambda s: s if s.duals is None else replace(s, duals=-s.duals)),
    "duals, one for each row": altered(answer=lambda s: replace(s, duals=None)),
    "breaks a bound": altered(answer=lambda s: s if s.values is None else replace(s, values=s.values + 1e-5)),
    "changes between solves: its point breaks a row": altered(ignores="add_rows"),
    "warm against cold: expected the objective": altered(Capabilities(), ignores="set_cost"),
    "changes between solves: its point breaks a bound": altered(ignores="set_bounds"),
    "expected the status 'unbounded', got 'infeasible'": altered(answer=renamed("unbounded", "infeasible")),
    "expected the status 'limit', got 'optimal'": altered(INTEGERS, answer=renamed("limit", "optimal")),
    "integers are not whole": altered(INTEGERS, without_integers),
    "the bound None": altered(INTEGERS, answer=lambda s: replace(s, bound=None)),
    "objective as the bound": altered(INTEGERS, answer=incumbent_as_bound),
    "discs: raised InputError": altered(Capabilities(cones=True)),
    "breaks the equation": altered(Capabilities(equations=True), lambda m: m.convexified(), solver="scip"),
    "silence: it printed 'Solver 1.0": altered(answer=noisy),
}


@pytest.mark.parametrize("complaint", BROKEN)
def test_a_broken_backend_is_caught(complaint):
    with pytest.raises(AssertionError, match=f"altered with only: .*{complaint}"):
        check_backend(BROKEN[complaint])


def test_a_backend_is_held_only_to_what_it_claims():
    assert check_backend(altered(Capabilities(), answer=lambda s: replace(s, duals=np.empty(0)))) is None


def test_an_unknown_solver_is_bad_input():
    with pytest.raises(InputError, match="Did you mean 'highs'"):
        check_backend("direct", "hihgs")
