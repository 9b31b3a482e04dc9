import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

import dispreg as dr
from dispreg.analyses.points import judge
from dispreg.analyses.points.witness import Witness
from dispreg.analyses.regions.formulate import prepare
from dispreg.cli import main
from dispreg.optim.model.affine import Affine
from dispreg.testing import operating_points
from dispreg_direct import DirectBackend
from points.resistive import MAX_VM, MOST_MW, R, line_study, voltage


def amounts(verdict):
    return {conflict.name: conflict.amount for conflict in verdict.conflicts}


def test_the_verdict_turns_at_the_closed_form_boundary():
    inside, outside = (dr.check(line_study(), [MOST_MW * factor]) for factor in (1 - 1e-4, 1 + 1e-4))
    assert (inside.verdict, outside.verdict) == ("feasible", "infeasible")
    assert inside.dispatch.vm_pu["end"] == pytest.approx(voltage(MOST_MW * (1 - 1e-4)), abs=1e-10)
    assert outside.dispatch is None
    assert inside and not outside


@given(operating_points())
def test_points_built_by_power_flow_are_never_infeasible(points):
    assert dr.check(points.study, points.dw_mw[0], time_limit=10).verdict != "infeasible"


def test_a_voltage_conflict_has_the_closed_form_amount():
    found = dr.check(line_study(), [1.5])
    assert amounts(found) == {"upper voltage at bus end": pytest.approx(voltage(1.5) - MAX_VM, rel=1e-7)}
    assert found.eased_dispatch.max_vm_pu == pytest.approx(voltage(1.5))
    low = dr.check(line_study(load_mw=2, limits=dr.Limits(min_vm_pu=0.95)))
    assert amounts(low) == {"lower voltage at bus end": pytest.approx(0.95 - voltage(-2), rel=1e-7)}


def test_current_and_rating_conflicts_are_in_the_users_units():
    found = dr.check(line_study(limits=dr.Limits(max_i_ka=0.05, max_s_mva=1.2)), [1.5])
    assert amounts(found) == {
        "current on branch source-end": pytest.approx(1.5 / voltage(1.5) / (math.sqrt(3) * 10) - 0.05),
        "rating of branch source-end": pytest.approx(0.3),
    }


def test_a_slack_that_may_not_export_is_named():
    found = dr.check(line_study(load_mw=0.5, grid=dr.Grid(min_p_mw=0)), [0.8])
    assert amounts(found)["grid minimum output"] == pytest.approx(0.3 / voltage(0.3))


def test_limits_that_hold_but_take_part_are_named():
    generator = dr.Generator("G", "end", p_mw=0.2, min_p_mw=0.1, max_p_mw=1, ramp_mw=0.1)
    found = amounts(dr.check(line_study(generators=[generator]), [1.5]))
    assert found.pop("upper voltage at bus end") == pytest.approx(voltage(1.6) - MAX_VM)
    assert found == {"G minimum output": 0, "G ramping down": 0}


def test_a_deviation_beyond_capacity_names_the_unit():
    assert amounts(dr.check(line_study(), {"W0": -0.25})) == {"W0 minimum power": 0.25}


def test_without_any_power_flow_the_amounts_are_estimates():
    found = dr.check(line_study(load_mw=1.2 / (4 * R), limits=dr.Limits(min_vm_pu=0.9)))
    assert (found.verdict, found.eased_dispatch) == ("infeasible", None)
    assert "lower voltage at bus end (0.9 p.u.) must give way by about" in str(found)


def test_a_users_constraint_shapes_the_dispatch_and_the_conflict():
    generators = [dr.Generator(name, "end", min_p_mw=-1, max_p_mw=1) for name in "AB"]
    shared = dr.Constraint("store", {"A.p_mw": 1, "B.p_mw": 1}, lower=-0.3)
    study = line_study(generators=generators, constraints=[shared])
    outputs = dr.check(study, [MOST_MW + 0.29]).dispatch.p_mw
    assert -0.3 - 1e-7 <= outputs["A"] + outputs["B"] <= -0.29 + 1e-6
    assert "lower bound of store" in amounts(dr.check(study, [MOST_MW + 0.31]))


def test_a_solution_of_collapsed_voltage_is_no_dispatch():
    # With no lower limit, the quadratic's other root meets every constraint.
    found = dr.check(line_study(limits=dr.Limits(max_vm_pu=MAX_VM)), [1.5])
    assert found.verdict == "undecided"
    assert f"lowest voltage is {voltage(1.5) - 1:.3g} p.u." in found.reason
    assert "no lower voltage limit" in found.reason
    assert list(amounts(found)) == ["upper voltage at bus end"]
    assert dr.check(line_study(limits=dr.Limits(min_vm_pu=0.9, max_vm_pu=MAX_VM)), [1.5]).verdict == "infeasible"


def test_hosting_says_why_its_base_case_is_undecided():
    study = line_study(limits=dr.Limits(max_vm_pu=MAX_VM), generators=[dr.Generator("G", "end", max_p_mw=0.01)])
    study = study.replace(renewables=[study.renewables[0].replace(forecast_mw=1.5)])
    found = dr.hosting(study, ["end"])
    assert np.isnan(found.lower_mw).all()
    assert any("undecided" in note and "collapsed voltage" in note for note in found.notes)


def test_fifty_units():
    study = line_study(units=50, capacity_mw=0.1)
    verdicts = [dr.check(study, np.full(50, MOST_MW / 50 * factor)).verdict for factor in (0.99, 1.01)]
    assert verdicts == ["feasible", "infeasible"]


class Steps(dr.ConstraintFamily):
    """A store that takes a whole number of MW."""

    name = "steps"

    def add_to(self, model, feeder):
        model = model.with_variables("step", [0], -1, 0, integer=True)
        return model.with_rows(self.name, model.select("p_mw", "store").equals(model["step"]))


@pytest.mark.parametrize(("output", "verdict"), [(1.0, "feasible"), (0.5, "infeasible")])
def test_integers_in_a_users_family_are_honoured(output, verdict):
    store = dr.Generator("store", "end", min_p_mw=-1, max_p_mw=0)
    study = line_study(generators=[store], constraints=[Steps()], limits=dr.Limits(max_s_mva=0.3))
    assert dr.check(study, [output]).verdict == verdict


class Lossless(dr.ConstraintFamily):
    name = "branch_flow"

    def add_to(self, model, feeder):
        return model.with_rows(self.name, model["l"].equals(Affine.of([0])))


def test_replaced_physics_is_said_and_never_passes_for_a_power_flow():
    study = line_study(constraints=[Lossless()])
    within, beyond = dr.check(study, [0.5]), dr.check(study, [1.5])
    assert (within.verdict, beyond.verdict) == ("undecided", "infeasible")
    assert "not an AC power flow" in within.reason
    assert all("replaces or leaves out branch_flow" in found.reason for found in (within, beyond))


def test_a_small_rating_is_not_lost_in_the_studys_tolerance():
    study = line_study(limits=dr.Limits(max_i_ka=1e-5))
    feeder, exact = prepare(study)
    witness, most = Witness(exact, feeder), 1e-5 * math.sqrt(3) * 10
    confirmed = [witness.confirmed(witness.scheduled(np.array([most * factor]))) for factor in (0.99, 1.01)]
    assert [point is not None for point in confirmed] == [True, False]


@pytest.mark.parametrize(("stage", "words"), [(1, "checked certificate"), (2, "global solve")])
def test_each_dearer_proof_stands_alone(monkeypatch, stage, words):
    monkeypatch.setattr(judge, "is_contradictory", lambda model: False)
    if stage == 2:
        monkeypatch.setattr(judge.Context, "settled", lambda context, model: model)
        monkeypatch.setattr(judge, "tightened", lambda model, context: model)
        monkeypatch.setattr(judge, "empty_relaxation", lambda model, context: None)
    assert words in dr.check(line_study(), [1.01 * MOST_MW]).reason


class Unreliable(DirectBackend):
    """Its linear solves all end with one status, and it has no other."""

    solvers = {"highs": dr.Capabilities(duals=True)}  # noqa: RUF012

    def __init__(self, status):
        self.status = status

    def open(self, model, solver):
        session = super().open(model, solver)
        solve = session.solve
        session.solve = lambda time_limit=None: replace(solve(time_limit), status=self.status)
        return session


@pytest.mark.parametrize("status", ["failed", "infeasible", "limit"])
def test_a_solver_that_fails_or_errs_proves_nothing(status):
    assert dr.check(line_study(), [0.5], backend=Unreliable(status)).verdict == "undecided"


def test_no_time_gives_undecided():
    found = dr.check(line_study(), [0.5], time_limit=0)
    assert found.verdict == "undecided"
    assert "time limit" in found.reason


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"dw": [1, 2]}, "needs 1 values"), ({"dw": {"W9": 1}}, "not a unit"), ({"time_limit": -1}, "time_limit")],
)
def test_bad_input_names_its_cause(options, cause):
    with pytest.raises(dr.InputError, match=cause):
        dr.check(line_study(), **options)


@pytest.mark.parametrize(
    ("flags", "verdict"),
    [(["--dw=0.1,-0.2"], "feasible"), (["--dw=0.25,0.5"], "infeasible"), (["--time-limit=0"], "undecided")],
)
def test_the_command_exits_with_0_for_every_verdict(capsys, flags, verdict):
    assert main(["check", "bus33-w2", *flags, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["verdict"] == verdict
    assert main(["check", "bus33-w2", *flags]) == 0
    assert capsys.readouterr().out.startswith(f"{verdict}: ")


def test_a_stated_voltage_is_named_when_it_is_to_blame():
    network = dr.Network(
        [dr.Bus(1), dr.Bus(2)], [dr.Branch(1, 2, 0.02, 0.02)], [dr.Grid(bus=1)], loads=[dr.Load("L", 2, 1)]
    )
    unit = dr.Renewable("W", 2, capacity_mw=0.1, forecast_mw=0)
    held, free = (
        dr.Study(network, renewables=[unit], generators=[dr.Generator("G", 2, max_p_mw=0.1, **{key: 1.0})])
        for key in ("vm_pu", "flow_vm_pu")
    )
    assert "G voltage set point (1 p.u.) is held" in map(str, dr.check(held).conflicts)
    assert dr.check(free).dispatch.vm_pu[2] < 0.99
    assert dr.flow(free).vm_pu[2] == pytest.approx(1)
