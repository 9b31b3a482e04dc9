"""The proofs' own claims on random circuits: the nodal power flow lies within each error that they state."""

import itertools

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import dispreg as dr
from dispreg.analyses.box_proofs import expansion as limit_expansion
from dispreg.analyses.box_proofs.parts import Parts
from dispreg.analyses.regions.formulate import prepare
from dispreg.data.phases import DependentLoad
from dispreg.optim.model.affine import Affine
from dispreg.optim.solvers.deadline import Deadline
from dispreg.optim.solvers.programme import ConeAccuracy, Programme
from dispreg.optim.solvers.registry import Engine
from dispreg.physics.ports.build import circuit_of
from dispreg.physics.ports.limit_table import LimitTable
from dispreg.proofs.relaxations.ports.expansion import expand
from dispreg.proofs.relaxations.ports.inequalities import Inequalities, merged
from dispreg.proofs.relaxations.ports.polynomials import Basis
from dispreg.proofs.relaxations.ports.quantities import Quantities
from dispreg.proofs.relaxations.ports.remainder import Remainder
from dispreg.testing import meshed_feeders, operating_points_on, unbalanced_feeders
from dispreg.testing.guarantees import BROKEN, assert_dispatchable
from dispreg.testing.nodal import Nodal
from dispreg.testing.nodal_readings import held_voltage
from dispreg.testing.readings import broken_limits, size_mva
from properties.support import times
from relaxations.ports.judges import Phases

ROUNDING = 1e-10
# With no stress, every corner of the units' ranges has a power flow.
unstressed = operating_points_on(meshed_feeders() | unbalanced_feeders(), binding=False, stressed=False)
studies = unstressed.map(lambda points: points.study)


def flows_over_the_ranges(study):
    """The deviations at the corners, the middles of the edges and the centre, and the power flow at each."""
    nodal = Nodal(study)
    ranges = [np.linspace(axis.min_mw, axis.max_mw, 3) - axis.forecast_mw for axis in study.axes]
    points = np.array(list(itertools.product(*ranges)))
    return points, [nodal.solve(dw, np.zeros(len(study.sources))) for dw in points]


@times(2)
@given(studies, st.integers(1, 4), st.sampled_from(["all", "some", "under load"]))
def test_every_reading_is_within_the_error_of_its_polynomial(study, order, proof):
    (feeder, exact), (points, flows) = prepare(study), flows_over_the_ranges(study)
    inputs = points @ feeder.to_inputs[:, : len(study.units)].T
    found = expand(feeder, (inputs.min(axis=0), inputs.max(axis=0)), order)
    remainder, idle = Remainder(found), abs(feeder.unloaded)
    if proof == "all":
        error = remainder.of_all(0.7 * idle, 1.3 * idle)
    else:
        error = remainder.of_some() if proof == "some" else remainder._of_some_under_load()
    assume(error is not None)
    monomials, quantities = found.basis.at((inputs - found.centre) / found.half), Quantities(found, error)
    supplied = np.array([flow.output for flow in flows])
    carried = np.array([flow.power for flow in flows])
    if study.network.is_balanced:
        carried = np.c_[carried[:, ::2], carried[:, 1::2]]  # its circuit has all from ends first
    carried = carried[:, feeder.power_rated]
    truth = {"v": np.array([abs(flow.voltage) ** 2 for flow in flows]), "P": carried.real, "Q": carried.imag}
    for name, values in (truth | {"p_mw": supplied.real, "q_mvar": supplied.imag}).items():
        polynomials, errors = quantities.of(exact, exact.variables[name].columns)
        allowed = errors + ROUNDING * (1 if name == "v" else size_mva(study))
        assert (abs(values - (polynomials @ monomials).T) <= allowed).all(), name


@given(studies)
def test_every_voltage_is_within_the_bounds_that_prove_a_box(study):
    study = study.replace(limits=study.limits.replace(max_vm_pu=2))
    circuit, (points, flows) = circuit_of(study), flows_over_the_ranges(study)
    table = LimitTable.of(circuit, study)
    parts = Parts(circuit, table, circuit.ports.fixed)
    equations = parts.equations
    half = np.ptp(points, axis=0)[:, None] / 2
    discs = equations.discs(points.mean(axis=0)[:, None], half, equations.unloaded[:, None])
    assert discs.hold.all()
    limits = np.flatnonzero([table.limit(k).name.startswith("upper voltage") for k in range(len(table))])
    y, each = limit_expansion.Quantity(parts.whole(discs.u).gains(limits).factors(limits), discs), np.ones(len(limits))
    voltages = np.array([flow.voltage[np.isfinite(circuit.voltages.upper)] for flow in flows])
    assert (abs(voltages - y.centre) <= y.radius + ROUNDING).all()
    for direction in (1, 1j, -1, -1j):
        found = limit_expansion.expand(equations, discs, y, direction * each, 0 * each, half)
        along = (voltages / direction).real
        assert (along <= found.linear + found.error + ROUNDING).all()
        # The first unit is at its least in the first third of the points, and at its most in the last.
        first, _, last = np.split(along, 3)
        assert (abs((last - first) / 2 - found.slope[0] * half[0]) <= found.slope_error[0] * half[0] + ROUNDING).all()


@pytest.mark.parametrize(
    "own",
    [
        {"max_p_mw": 0.6},
        {"max_p_mw": 0.7, "max_s_mva": 0.6},
        {"max_p_mw": 0, "vm_pu": 1.01, "min_q_mvar": -0.6, "max_q_mvar": 0.6},
    ],
    ids=["pinned", "pinned within a disc", "held"],
)
def test_an_equation_changes_sign_between_the_ends_of_its_outputs_interval(tmp_path, own):
    """At the restriction's extreme solutions, where an interval is pressed against a limit."""
    held = "vm_pu" in own
    grid = [] if held else [dr.Grid(p_mw=0.1, ramp_mw=0)]
    study = Phases(tmp_path, capacity_mw=2, generators=[dr.Generator("G", "c", **own)], grid=grid).study
    model, nodal = dr.formulate(study, "taylor_inner(order=1)").model, Nodal(study)
    programme, name = Programme(model, Engine.choose(), Deadline(), ConeAccuracy()), "q_mvar" if held else "p_mw"
    for signs in itertools.product((-1, 1), repeat=2):
        programme.set_cost(np.r_[signs, np.zeros(model.size - 2)])
        point, misses = programme.minimise().values, []
        for end in (-1, 1):
            spread = end * model[f"spread_{name}"].at(point) * (1j if held else 1)
            flow = nodal.solve(point[:2], model["p_mw"].at(point) + 1j * model["q_mvar"].at(point) + spread)
            misses.append(held_voltage(nodal, flow, 1) - 1.01 if held else 0.1 - flow.output[0].real)
            equation = "the voltage held" if held else "the ramp"
            assert [line for line in broken_limits(nodal, flow, BROKEN) if not line.startswith(equation)] == []
        assert misses[0] <= 0 <= misses[1]


def on_one_line(exponent, capacity_mw, **limits):
    """A load of that exponent, beside a unit that also gives reactive power."""
    load = DependentLoad("load", 1, 0.5, 0.2, p_terms=((1.0, exponent),), q_terms=((1.0, exponent),))
    network = dr.Network([dr.Bus(0), dr.Bus(1)], [dr.Branch(0, 1, 0.1, 0.1, **limits)], [dr.Grid(bus=0)], loads=[load])
    unit = dr.Renewable("W", 1, capacity_mw=capacity_mw, forecast_mw=0, power_factor=0.8)
    return dr.Study(network, renewables=[unit], formulation="ports")


@pytest.mark.parametrize("exponent", [0.0, 0.8, 1.0, 4.0])
def test_the_defect_and_the_slope_bound_what_they_stand_for(exponent):
    feeder = prepare(on_one_line(exponent, 0.02))[0]
    found, circuit = expand(feeder, (feeder.dw_lower, feeder.dw_upper), 1), feeder.circuit
    monomials = found.basis.at(np.linspace(-1, 1, 5)[:, None])
    u, power = found.u @ monomials, found.power @ monomials
    currents = circuit.ports.across @ (circuit.matrix @ found.x @ monomials - circuit.constant[:, None])
    assert abs(power + circuit.ports.devices.injected(u) - u * currents.conj()).max() <= found.defect[0]
    for moved in u + 0.05 * np.exp(1j * np.linspace(0, 2 * np.pi, 24))[:, None, None]:
        miss = (power + circuit.ports.devices.injected(moved)) / moved - currents.conj()
        assert abs(miss).max() <= Remainder(found)._mapped_nearby(np.array([0.05]))[0]


@pytest.mark.parametrize("rating", [0.56, 0.6, 0.7])
def test_the_polygon_for_a_rating_lies_within_its_circle(rating):
    study = on_one_line(0.0, 1.2, max_s_mva=rating)
    assert assert_dispatchable(dr.region(study, "inner"), study)


def test_a_limit_that_stands_for_others_implies_them():
    random, basis = np.random.default_rng(0), Basis(2, 2)
    polynomials = random.normal(size=basis.size) + 1e-4 * random.normal(size=(20, basis.size))
    polynomials[:, 0] = 0
    kept = merged(Inequalities(polynomials, Affine.of(np.zeros(20)), [("limit", k, None) for k in range(20)]), True)
    monomials = basis.at(random.uniform(-1, 1, (200_000, 2)))
    admitted = (kept.polynomials @ monomials <= 0).all(axis=0)
    assert len(kept) < 20 and admitted.any()
    assert (polynomials @ monomials[:, admitted] <= 0).all()
