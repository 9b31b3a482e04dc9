"""The port model's equations, its power flow, its choice, and every analysis on it."""

import numpy as np
import pandas as pd
import pytest

import dispreg as dr
from dispreg.analyses.regions.formulate import prepare
from dispreg.data.phases import DependentLoad
from dispreg.optim.model.violations import violations
from relaxations.ports.judges import HIGH, SCRIPT, Loops, Phases, outputs_of


@pytest.fixture(scope="module")
def phases(tmp_path_factory):
    return Phases(tmp_path_factory.mktemp("hill"))


def one_line(exponent):
    load = DependentLoad("load", 1, 2.0, 0.0, p_terms=((1.0, exponent),))
    network = dr.Network([dr.Bus(0), dr.Bus(1)], [dr.Branch(0, 1, 0.02, 0)], [dr.Grid(bus=0)], loads=[load])
    return dr.Study(
        network,
        renewables=[dr.Renewable("sun", 1, capacity_mw=9, forecast_mw=0)],
        limits=dr.Limits(min_vm_pu=0.9, max_vm_pu=1.1),
    )


@pytest.mark.parametrize("exponent", [1, 0.8, 3, -1, 0.7312345])
def test_a_dependent_load_meets_its_closed_form(exponent):
    """On a resistance, the unit's power at the voltage v is v (v - 1) / r and the load."""
    study, most = one_line(exponent), 1.1 * 0.1 / 0.02 + 2 * 1.1**exponent
    feeder, exact = prepare(study)
    flow = feeder.equations.power_flow(feeder)
    assert not violations(exact, flow.solve(flow.scheduled(most)), 1e-9)
    assert dr.flow(study, [most]).vm_pu[1] == pytest.approx(1.1)
    found = dr.enclose(study)
    assert most - 0.01 < found.inner.vertices.max() <= most <= found.outer.vertices.max() < most + 0.01


def test_a_power_flow_meets_the_exact_equations_and_no_other_point_does(phases):
    for study in (phases.study, Loops(second=True).study):
        feeder, _ = prepare(study)
        flow = feeder.equations.power_flow(feeder)
        point = flow.solve(flow.scheduled([0.4, 0.2]))
        assert not violations(flow.model, point, 1e-10)
        assert all(violations(flow.model, point + 1e-3 * step, 1e-10) for step in np.eye(len(point))[::5])


def test_what_holds_only_for_one_phase_or_a_tree_is_refused(phases):
    for name in ("soc", "hull", "paper"):
        with pytest.raises(dr.InputError, match="phases are coupled"):
            dr.region(phases.study, name)
    with pytest.raises(dr.InputError, match="radial"):
        dr.region(Loops().study, "lindistflow")
    for study, said in ((phases.study, "separate phases"), (one_line(1), "depend on the voltage")):
        with pytest.raises(dr.InputError, match=said):
            dr.flow(study.replace(formulation="branch_flow"))
    with pytest.raises(dr.InputError, match="setpoint"):
        dr.region(phases.study.replace(without=["setpoint"]))
    with pytest.raises(dr.InputError, match="ports"):
        dr.region(dr.read_study("bus33-w2"), "narrow >> taylor")


def test_check_names_the_phase_and_the_amount(phases):
    assert dr.check(phases.study, [0.5, 0.1])
    verdict, (excess, _) = dr.check(phases.study, [1.9, 0.1]), phases([1.9, 0.1])
    worst = verdict.conflicts[0]
    assert (verdict.verdict, worst.name[:28]) == ("infeasible", "upper voltage at bus b phase")
    assert worst.amount == pytest.approx(excess * HIGH, abs=1e-6)
    assert any("called infeasible" in note for note in verdict.notes)


def test_a_transformers_two_limits_have_two_names(tmp_path):
    kiosk = "new transformer.kiosk buses=[c d] kvs=[11 0.4] kvas=[100 100] xhl=4\nset voltagebases=[11 0.4]"
    (tmp_path / "kiosk.dss").write_text(SCRIPT.replace("set voltagebases=[11]", kiosk))
    unit = dr.Renewable("sun", "d", capacity_mw=1, forecast_mw=0)
    conflicts = dr.check(dr.Study(dr.read_network(tmp_path / "kiosk.dss"), renewables=[unit]), [0.2]).conflicts
    assert {one.name.split(" at ")[1] for one in conflicts} <= {"bus c", "bus d"}
    assert conflicts and all(one.name.startswith("current on Transformer.kiosk phase") for one in conflicts)


def test_the_analyses_agree_with_opendss(phases):
    study = phases.study
    assert any("upper voltage at bus" in facet.label and "phase" in facet.label for facet in dr.explain(study).facets)
    margin = dr.margin(study)
    assert 0.95 * margin.upper_mw < margin.lower_mw <= margin.upper_mw
    assert phases(1.001 * margin.upper_mw * margin.direction)[0] > 0
    assert any("called infeasible" in note for note in margin.notes)
    box = dr.limits(study)
    assert (
        -0.002
        < max(
            phases([sun, roof])[0] for sun, roof in np.array(np.meshgrid(*np.c_[box.lower, box.upper])).T.reshape(-1, 2)
        )
        <= 0
    )
    ranges = dr.ranges(study)
    assert (0.9 * ranges.outer_upper < ranges.inner_upper).all()
    rows = np.random.default_rng(0).uniform(0, [2.5, 0.5], (40, 2))
    risk = dr.risk(study, pd.DataFrame(rows, columns=study.units))
    assert 0 < risk.lower <= np.mean([phases(row)[0] > 0 for row in rows]) <= risk.upper < 1


@pytest.mark.parametrize("backend", ["linopy", "pyomo"])
def test_every_backend_gives_the_same_regions(phases, backend):
    direct, other = dr.enclose(phases.study), dr.enclose(phases.study, backend=backend)
    assert (other.inner.volume, other.outer.volume) == pytest.approx(
        (direct.inner.volume, direct.outer.volume), rel=2e-3
    )


def test_the_predispatch_has_the_least_loss_and_a_saved_region_dispatches(tmp_path):
    judge = Loops(generators=[dr.Generator("G", 3, max_p_mw=4, ramp_mw=0.5)])
    best = dr.flow(judge.study).p_mw["G"]
    below, at, above = (judge([0, 0], [output])[1][0].real + output for output in (best - 0.02, best, best + 0.02))
    assert at < min(below, above)
    dr.region(judge.study, "inner").save(tmp_path / "inner.json")
    inner = dr.load(tmp_path / "inner.json", study=judge.study)
    assert judge(inner.vertices[-1], outputs_of(inner.dispatch(inner.vertices[-1]), judge.study))[0] <= 1e-6


def test_the_substations_area_is_attained():
    generator = dr.Generator("G", 3, max_p_mw=3, min_q_mvar=-2, max_q_mvar=2)
    judge = Loops(generators=[generator])
    found = dr.enclose(judge.study, over=["grid.p_mw", "grid.q_mvar"], fixed="forecast")
    assert found.inner.volume > 0.8 * found.outer.volume
    for point in found.inner.vertices[:4]:
        excess, supplied = judge([0, 0], outputs_of(found.inner.dispatch(point), judge.study))
        assert excess <= 1e-6
        assert supplied[0] == pytest.approx(complex(*point), abs=1e-6)
