"""Customers' import and export limits, judged by pandapower, OpenDSS, the phasor model and closed forms."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dispreg as dr
from analyses.box_proofs.opendss_judge import WEAK, OpenDSSJudge, probes
from analyses.one_line import MOST_EXPORT, MOST_IMPORT, R, line_study
from dispreg.analyses.fairness import RULES
from dispreg.cli import main
from dispreg.testing import operating_points
from dispreg.testing.phasors import ReferenceCircuit
from dispreg.testing.readings import broken_limits
from properties.support import times

pytestmark = pytest.mark.filterwarnings("ignore::dispreg.DispregWarning")

IDLE = dr.Generator("G", 2, max_p_mw=1e-4)  # anything to redispatch sends a study to the formulation
both_routes = pytest.mark.parametrize("generators", [[], [IDLE]], ids=["circuit", "formulation"])


def on_one_line(*most, **more):
    """A customer for each (import, export), named a, b and so on."""
    loads = [dr.Load(chr(ord("a") + k), 2, 0.1) for k in range(len(most))]
    tables = [
        dr.Customers(names=[load.name], max_import_mw=down, max_export_mw=up)
        for load, (down, up) in zip(loads, most, strict=True)
    ]
    study = line_study()
    return study.replace(network=study.network.replace(loads=loads), customers=tables, **more)


@both_routes
def test_equal_limits_are_weighted_and_clipped_to_each_maximum(generators):
    study = on_one_line((5, 0.2), (0.1, 5), (5, 5), generators=generators)
    box = dr.limits(study, fairness="equal", weights={"c": 2})
    down, up = (MOST_IMPORT - 0.1) / 3, (MOST_EXPORT - 0.2) / 3
    assert -box.lower == pytest.approx([down, 0.1, 2 * down], rel=0.02 if generators else 0.002)
    assert box.upper == pytest.approx([0.2, up, 2 * up], rel=0.02 if generators else 0.002)
    low, high = "lower voltage at bus 2", "upper voltage at bus 2"
    main_causes = [[cause.split(";")[0] for cause in causes] for causes in box.stopped_by]
    assert main_causes == [[low, "capacity", low], ["capacity", high, high]]


@both_routes
def test_the_greatest_total_serves_the_greatest_weight_first(generators):
    box = dr.limits(on_one_line((2, 2), (2, 2), generators=generators), fairness="total", weights=[1, 1.5])
    assert box.upper == pytest.approx([MOST_EXPORT - 2, 2], abs=0.04)
    assert box.lower == pytest.approx([2 - MOST_IMPORT, -2], abs=0.04)


@pytest.mark.parametrize("rule", RULES)
def test_many_customers_with_redispatch_get_limits_and_their_cause(rule):
    box = dr.limits(on_one_line(*[(0, 5)] * 7, generators=[IDLE]), fairness=rule)
    assert rule != "equal" or np.ptp(box.upper) == 0
    assert 0.85 * MOST_EXPORT < box.upper.sum() <= MOST_EXPORT
    assert {cause.split(";")[0] for cause in box.stopped_by[1]} == {"upper voltage at bus 2"}


def test_with_redispatch_a_lopsided_box_lies_on_the_side_that_has_the_room():
    study = on_one_line(*[(1, 1)] * 6, generators=[IDLE], limits=dr.Limits(min_vm_pu=0.99, max_vm_pu=1.05))
    box = dr.limits(study, fairness="total")
    assert -box.lower.sum() <= 0.99 * 0.01 / R + IDLE.max_p_mw
    assert 0.8 * MOST_EXPORT < box.upper.sum() <= MOST_EXPORT


def test_a_control_sends_a_study_to_the_formulation():
    """With the substation at 0.95 p.u., the voltage has twice as far to rise."""
    study = on_one_line((0, 9), grid=dr.Grid(min_vm_pu=0.95, max_vm_pu=1.0))
    assert 1.9 * MOST_EXPORT < dr.limits(study).upper[0] <= 2 * MOST_EXPORT


def test_the_substations_own_limits_count():
    box = dr.limits(on_one_line((5, 5), (5, 5), grid=dr.Grid(min_p_mw=-1, max_p_mw=2)), fairness="equal")
    # At 1 p.u. the substation's power is the current, which loses 0.02 times its square.
    assert (box.upper.sum(), -box.lower.sum()) == pytest.approx((1.02, 1.92), rel=0.002)
    assert [causes[0] for causes in box.stopped_by] == ["grid maximum output", "grid minimum output"]


def test_an_uncertain_loads_export_is_its_fall():
    load = dr.UncertainLoad("L", 2, forecast_mw=0, min_mw=-9, max_mw=9)
    box = dr.limits(line_study((9, 0), load=0, loads=[load]), fairness="equal")
    assert [box.upper[0], -box.lower[1], box.upper[1]] == pytest.approx(
        [*[MOST_EXPORT / 2] * 2, MOST_IMPORT], rel=0.002
    )


def test_an_unknown_rule_is_refused():
    with pytest.raises(dr.InputError, match="equal"):
        dr.limits(on_one_line((1, 1)), fairness="equl")


@pytest.fixture(scope="module")
def village():
    return pandapower.networks.create_kerber_dorfnetz()


def usage(net, dw):
    """The greatest share of a limit that pandapower finds in use."""
    net = copy.copy(net)
    net.load = net.load.assign(p_mw=-dw)
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max()) / 100
    return max(loading, (net.res_bus.vm_pu - 1).abs().max() / 0.05)


@pytest.mark.parametrize("rule", RULES)
def test_a_villages_limits_are_safe_and_within_one_percent(village, rule):
    customers = dr.Customers(names=["*"], max_import_mw=0.02, max_export_mw=0.03)
    limits = dr.Limits(min_vm_pu=0.95, max_vm_pu=1.05)
    box = dr.limits(dr.Study(dr.from_pandapower(village), customers=[customers], limits=limits), fairness=rule)
    shares = np.random.default_rng(0).uniform(-1, 2, (2, len(box.units))).clip(0, 1)
    assert max(usage(village, box.lower + share * (box.upper - box.lower)) for share in (0, 1, *shares)) <= 1
    assert min(usage(village, 1.01 * end) for end in (box.lower, box.upper)) > 1


@pytest.mark.parametrize("rule", RULES)
def test_on_unbalanced_phases_every_corner_is_safe_and_one_is_nearly_not(rule, tmp_path):
    judge = OpenDSSJudge(WEAK, tmp_path)
    box = dr.limits(judge.study, fairness=rule)
    assert min(map(judge.slack, probes(box.lower, box.upper))) >= 0
    assert min(map(judge.slack, probes(1.03 * box.lower, 1.03 * box.upper, 0))) < 0
    assert any("serves export first" in note for note in box.notes) == (rule == "equal")


def pinned(points):
    """The study with its generators held at their outputs of the first point, and those outputs."""
    study, grids = points.study, len(points.study.network.grids)
    outputs = points.p_mw[0] + 1j * points.q_mvar[0]
    generators = [
        dr.Generator(one.name, one.bus, min_p_mw=s.real, max_p_mw=s.real, min_q_mvar=s.imag, max_q_mvar=s.imag)
        for one, s in zip(study.sources[grids:], outputs[grids:], strict=True)
    ]
    return study.replace(generators=generators, constraints=[]), outputs


def test_with_nothing_to_redispatch_every_point_of_the_box_keeps_every_limit():
    causes = set()

    @times(2)
    @given(operating_points(max_buses=6, max_units=5, binding=False, feasible_forecast=True), st.sampled_from(RULES))
    def holds(points, rule):
        study, outputs = pinned(points)
        box, circuit = dr.limits(study, fairness=rule), ReferenceCircuit(study)
        if box.exists:
            causes.update(*box.stopped_by)
            for point in probes(box.lower, box.upper, 5):
                assert broken_limits(circuit, circuit.solve(point, outputs), 1e-7) == []

    holds()
    assert causes > {"capacity"}


def test_the_command_prints_and_plots_low_voltage_limits_in_kw(tmp_path, capfd):
    box = dr.limits(OpenDSSJudge(WEAK, tmp_path).study)
    (study := tmp_path / "study.toml").write_text(
        'network = "feeder.dss"\nlimits = { min_vm_pu = 0.88, max_vm_pu = 1.12 }\n'
        'customers = [{ names = ["c*"], max_import_mw = 0.05, max_export_mw = 0.05 }]'
    )
    assert main(["limits", str(study), "--fairness", "proportional", "--plot", str(tmp_path / "box.svg")]) == 0
    text = capfd.readouterr().out
    printed = next(line for line in text.splitlines() if line.strip().startswith("c11")).split()
    assert "export kW" in text
    assert [float(word) for word in printed[1:3]] == pytest.approx([-1e3 * box.lower[0], 1e3 * box.upper[0]], rel=1e-3)
    assert "export, kW" in (tmp_path / "box.svg").read_text()
    drawn = [bar.get_height() for bar in box.plot().axes[0].patches]
    assert sorted(drawn) == pytest.approx(sorted(1e3 * np.r_[box.lower, box.upper]))
