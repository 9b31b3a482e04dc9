import json
import pickle
import shutil
from argparse import ArgumentParser

import highspy
import numpy as np
import pytest
from scipy import sparse

import dispreg as dr
from backends.programmes import BACKENDS, PAIRS, market_split, random_programme
from dispreg.cli import main
from dispreg.cli.solver_options import add_solver_options, apply_solver_options
from dispreg.optim.solvers.registry import Engine
from dispreg.testing import check_backend


@pytest.mark.parametrize("backend", BACKENDS)
def test_options_reach_every_solve_of_highs_even_in_another_process(backend, monkeypatch):
    engine = Engine.choose(pickle.loads(pickle.dumps(dr.backend(backend, {"highs": {"random_seed": 7}}))))
    seeds, run = [], highspy.Highs.run
    monkeypatch.setattr(highspy.Highs, "run", lambda h: (seeds.append(h.getOptionValue("random_seed")[1]), run(h)))
    session = engine.open(random_programme(0, 2)[0])
    session.solve()
    session.add_rows(sparse.csr_array(np.ones((1, 2))), np.array([-9.0]), np.array([9.0]))
    session.solve()
    assert seeds == [7, 7]


@pytest.mark.parametrize("backend", BACKENDS)
def test_options_reach_scip_and_only_scip(backend):
    chosen = dr.backend(backend, {"scip": {"limits/nodes": 1}})
    assert market_split(Engine.choose(chosen, "scip"))[0].solve(60).message == "nodelimit"
    assert Engine.choose(chosen, "highs").options == {}


def test_scip_with_options_passes_the_battery():
    assert check_backend(dr.backend("direct", {"scip": {"lp/pricing": "d"}}), "scip") is None


@PAIRS
def test_an_unknown_option_is_refused_before_any_work(backend, solver, capfd):
    with pytest.raises(dr.InputError, match="nonsense = 1: is refused by"):
        Engine.choose(dr.backend(backend, {solver: {"nonsense": 1}}), solver)
    assert capfd.readouterr() == ("", "")


@pytest.mark.skipif(not shutil.which("glpsol"), reason="needs GLPK")
@pytest.mark.parametrize("backend", ["linopy", "pyomo"])
def test_glpk_takes_flags_and_refuses_nonsense(backend):
    assert Engine.choose(dr.backend(backend, {"glpk": {"xcheck": "", "dual": "", "seed": 3}}), "glpk").can.duals
    with pytest.raises(dr.InputError, match="and the solver options"):
        Engine.choose(dr.backend(backend, {"glpk": {"nonsense": 1}}), "glpk")


def test_a_point_that_only_a_loose_tolerance_allows_is_no_optimum():
    model = dr.Model().with_variables("x", range(2), 0, 1)
    engine = Engine.choose(dr.backend("direct", {"highs": {"primal_feasibility_tolerance": 1e-2}}))
    found = engine.open(model.with_rows("beyond", model["x"].sum() >= 2.001)).solve()
    assert (found.status, found.values) == ("failed", None)


class Deaf(dr.Backend):
    name = "deaf"
    solvers = {"highs": dr.Capabilities()}  # noqa: RUF012
    open = None


@pytest.mark.parametrize(
    ("backend", "options", "cause"),
    [
        ("direct", {"presolve": "off"}, "not grouped by solver"),
        ("direct", {"highs": {"presolve": None}}, "is not an option"),
        ("direct", {"hihgs": {"presolve": "off"}}, "Did you mean 'highs'"),
        ("direct", {"highs": {"time_limit": 5}}, "Use the time limit of the call"),
        (Deaf(), {"highs": {"presolve": "off"}}, "deaf takes no solver options"),
    ],
)
def test_options_are_never_dropped_in_silence(backend, options, cause):
    with pytest.raises(dr.InputError, match=cause):
        Engine.choose(dr.backend(backend, options))


def test_more_options_leave_the_first_backend_as_it_was():
    first = dr.backend("direct", {"highs": {"a": 1, "b": 1}})
    assert dr.backend(first, {"highs": {"b": 2}}).options == {"highs": {"a": 1, "b": 2}}
    assert first.options == {"highs": {"a": 1, "b": 1}}


def test_the_flag_gives_each_solver_its_own_typed_options():
    parser = ArgumentParser()
    add_solver_options(parser)
    parser.set_defaults(backend=["pyomo"], solver=["glpk", "cbc"])
    given = ["seed=3", "glpk:xcheck", "cbc:ratio=1e-3", "cbc:a=False", "cbc:b=off"]
    args = parser.parse_args([f"--solver-option={option}" for option in given])
    apply_solver_options(args)
    expected = {"glpk": {"seed": 3, "xcheck": ""}, "cbc": {"seed": 3, "ratio": 0.001, "a": False, "b": "off"}}
    assert repr(args.backend[0].options) == repr(expected)
    with pytest.raises(dr.InputError, match="'gurobi', which is not in use"):
        apply_solver_options(parser.parse_args(["--solver-option", "gurobi:Method=2"]))


@pytest.mark.parametrize("command", ["region", "enclose", "compare", "ranges"])
def test_the_flag_reaches_the_solver(command, capsys):
    main([command, "bus33-w2", "--solver-option", "nonsense=1", *(["--points", "0"] if command == "compare" else [])])
    assert "nonsense = 1: is refused by HiGHS" in "".join(capsys.readouterr())


def test_the_solvers_command_lists_what_each_can_do(capsys):
    assert main(["solvers", "--json"]) == 0
    rows = {(row["backend"], row["solver"]): row for row in json.loads(capsys.readouterr().out)["solvers"]}
    assert [rows[backend, "scip"]["capabilities"]["cones"] for backend in BACKENDS] == [True, False, True]
    assert (("pyomo", "glpk") in rows) == (("linopy", "glpk") in rows) == bool(shutil.which("glpsol"))


def test_the_solvers_command_runs_the_battery_and_says_what_is_unusable(capsys):
    assert main(["solvers", "--check", "--backend", "direct", "--solver", "highs,glpk"]) == 1
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert [line[:3] for line in lines[1:3]] == [["direct", "highs", "passes"], ["direct", "glpk", "unusable"]]
