"""The interval proof for radial feeders, against the phasor model and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dispreg as dr
from analyses.box_proofs.opendss_judge import probes
from analyses.box_proofs.test_customers import on_one_line, pinned
from analyses.one_line import MOST_EXPORT, MOST_IMPORT
from dispreg.analyses.box_proofs.intervals import BranchFlowMap, LinearUpperBounds
from dispreg.analyses.box_proofs.radial import radial_box
from dispreg.analyses.fairness import RULES, Sharing
from dispreg.optim.model.affine import Affine
from dispreg.optim.solvers.deadline import Deadline
from dispreg.optim.solvers.registry import Engine
from dispreg.proofs.formulations.choice import feeder_of
from dispreg.testing import operating_points
from dispreg.testing.phasors import ReferenceCircuit
from dispreg.testing.readings import broken_limits
from properties.support import times

pytestmark = pytest.mark.filterwarnings("ignore::dispreg.DispregWarning")


def box_of(study, rule="equal", point=None):
    feeder = feeder_of(study)
    point = np.zeros(len(study.units)) if point is None else point
    room = np.r_[point - feeder.dw_lower, feeder.dw_upper - point]
    found = radial_box(
        study, point, Sharing.of_units(rule, np.ones(len(point)), room, feeder.injection), Engine.choose(), Deadline()
    )
    return None if found is None else found.sides.reshape(2, -1) * [[-1], [1]]


def test_each_bound_is_the_greatest_value_on_a_grid_and_has_its_slope():
    random = np.random.default_rng(0)
    factors = random.normal(size=(200, 4)) * [1, 1, 1, 0] * random.integers(2, size=(200, 4))
    factors[:20] = random.normal(size=(20, 4)) * [1, 1, 0, 1]
    greatest, ends = (
        LinearUpperBounds(Affine.columns(0, 4).combined(factors), 1),
        np.array([1, 0.9, 1.2, 2, -0.3, -0.7]),
    )
    p, q, v = (axis.ravel() for axis in np.meshgrid(np.linspace(-2, 1, 61), np.linspace(0.3, 0.9, 31), [0.7, 1.2]))
    (bounds, slopes), seen = greatest.within(ends), (factors @ [p, q, (p * p + q * q) / v, v]).max(axis=1)
    assert (seen <= bounds + 1e-12).all()
    assert bounds == pytest.approx(seen, abs=5e-3)
    step = 1e-7 * random.normal(size=6)
    assert greatest.within(ends + step)[0] - bounds == pytest.approx(slopes @ step, abs=1e-11)


def test_every_power_flow_lies_in_the_intervals_and_every_box_keeps_the_limits():
    stopped = []

    @times(2)
    @given(operating_points(max_buses=6, max_units=4, binding=False, feasible_forecast=True), st.sampled_from(RULES))
    def holds(points, rule):
        study, outputs = pinned(points)
        if (box := box_of(study, rule)) is None:
            return
        feeder, circuit = feeder_of(study), ReferenceCircuit(study)
        stopped.append((box != [feeder.dw_lower, feeder.dw_upper]).any())
        ends = BranchFlowMap(feeder, 0 * box[0]).over(abs(box).ravel()).ends.reshape(2, 3, -1)
        for point in probes(*box, 5):
            flow = circuit.solve(point, outputs)
            assert broken_limits(circuit, flow, 1e-7) == []
            supplied = flow.output[: feeder.substations]
            for state, buses, values in (
                (0, feeder.roots, supplied.real),
                (1, feeder.roots, supplied.imag),
                (2, slice(None), abs(flow.voltage) ** 2),
            ):
                assert (np.array([values, -values]) <= ends[:, state, buses] + 1e-8).all()

    holds()
    assert any(stopped)


@pytest.mark.parametrize(
    ("more", "ends"),
    [
        ({}, (-MOST_IMPORT, MOST_EXPORT)),
        # At 1 p.u. the substation's power is the current, which loses 0.02 times its square.
        ({"grid": dr.Grid(min_p_mw=-1, max_p_mw=2)}, (-1.92, 1.02)),
        ({"limits": dr.Limits(max_s_mva=1)}, (-0.98, 1.0)),
        ({"limits": dr.Limits(max_i_ka=1 / 300**0.5)}, (-0.98, 0.98)),  # the export is judged at the lowest voltage
    ],
)
def test_one_line_has_its_closed_form(more, ends):
    found = box_of(on_one_line((5, 5), **more), "total")[:, 0]
    assert found == pytest.approx(ends, rel=0.002)
    assert (abs(found) <= np.abs(ends)).all()


def behind_a_reactance(**limits):
    """With no reactive power at the far end, P = V sqrt(1 - V²) / X and Q = (1 - V²) / X, either way."""
    network = dr.Network([dr.Bus(1), dr.Bus(2)], [dr.Branch(1, 2, 0, 0.1, **limits)], [dr.Grid(bus=1, vm_pu=1.0)])
    loads = [dr.UncertainLoad(f"L{k}", 2, forecast_mw=0, min_mw=-1, max_mw=1) for k in range(201)]
    return dr.Study(network, loads=loads, limits=dr.Limits(min_vm_pu=0.85))


@pytest.mark.parametrize("rule", RULES)
def test_many_units_get_their_room_where_the_angle_swings_too_far_for_discs(rule):
    box, most = dr.limits(behind_a_reactance(), fairness=rule), 0.85 * (1 - 0.85**2) ** 0.5 / 0.1
    assert 0.99 * most < min(-box.lower.sum(), box.upper.sum()) <= max(-box.lower.sum(), box.upper.sum()) <= most
    assert set(np.ravel(box.stopped_by)) - {"capacity"} == {"lower voltage at bus 2"}
    assert box.to_dict()["proof"] == "intervals"


@pytest.mark.parametrize("sign", [1, -1])
def test_reactive_power_counts_towards_a_rating_and_a_substations_limit(sign):
    study = behind_a_reactance(max_s_mva=3)
    study = study.replace(network=study.network.replace(branches=[study.network.branches[0].replace(x_pu=0.1 * sign)]))
    for changed, most in (
        (study, 3 * (1 - 0.3**2) ** 0.5),
        (
            study.replace(grid=dr.Grid(**{"max_q_mvar" if sign > 0 else "min_q_mvar": 0.4 * sign})),
            2 * (1 - 0.2**2) ** 0.5,
        ),
    ):
        assert 0.99 * most < abs(box_of(changed).sum(axis=1)).max() <= most


def test_a_study_outside_the_proofs_premises_gets_no_box():
    assert box_of(on_one_line((1, 1), generators=[dr.Generator("G", 2, max_p_mw=1)])) is None
    assert box_of(on_one_line((1, 1), grid=dr.Grid(min_p_mw=0.5))) is None


def test_reactive_power_alone_may_break_a_rating():
    study = behind_a_reactance(max_s_mva=1)
    assert box_of(study.replace(network=study.network.replace(loads=[dr.Load("coil", 2, 0, 1.1)]))) is None


def test_a_box_grows_from_its_point():
    found = box_of(on_one_line((5, 5)), point=np.array([1.0]))
    assert found[:, 0] + 1 == pytest.approx([-MOST_IMPORT, MOST_EXPORT], rel=0.002)


def test_with_few_units_no_box_is_smaller_than_the_inner_polytopes(monkeypatch):
    """Without intervals, as on a meshed or unbalanced feeder."""
    monkeypatch.setattr("dispreg.analyses.routes.radial_box", lambda *_: None)
    study = behind_a_reactance().replace(loads=[dr.UncertainLoad("L", 2, forecast_mw=0, min_mw=-9, max_mw=9)])
    most = 0.85 * (1 - 0.85**2) ** 0.5 / 0.1
    inner, box = abs(dr.region(study, "inner").vertices).min(), dr.limits(study)
    assert 0.999 * inner < box.upper[0] <= most
    assert box.proof == "formulation"
    assert 0.999 * inner < dr.margin(study).lower_mw <= most
