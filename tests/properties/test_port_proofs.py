"""The proofs' own claims on random circuits: the nodal power flow lies within each error that they state."""

import itertools

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import dispreg as dr
from dispreg.analyses.envelopes import expansion as limit_expansion
from dispreg.analyses.envelopes.discs import PortEquations
from dispreg.analyses.envelopes.monitored import Monitored
from dispreg.compute.formulate import prepare
from dispreg.formulation.ports.build import circuit_of
from dispreg.relaxations.ports.expansion import expand
from dispreg.relaxations.ports.quantities import Quantities
from dispreg.relaxations.ports.remainder import Remainder
from dispreg.solvers.deadline import Deadline
from dispreg.solvers.programme import ConeAccuracy, Programme
from dispreg.solvers.registry import Engine
from dispreg.testing import meshed_feeders, operating_points_on, unbalanced_feeders
from dispreg.testing.nodal import Nodal
from dispreg.testing.nodal_readings import broken_limits, held_voltage
from dispreg.testing.readings import size_mva
from properties.support import times
from relaxations.ports.judges import Phases

ROUNDING = 1e-10
studies = operating_points_on(meshed_feeders() | unbalanced_feeders(), binding=False).map(lambda points: points.study)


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
    equations, monitored = PortEquations(circuit, circuit.ports.fixed), Monitored(circuit, study)
    half = np.ptp(points, axis=0)[:, None] / 2
    discs = equations.discs(points.mean(axis=0)[:, None], half, equations.unloaded)
    assert discs.hold.all()
    limits = np.flatnonzero([name.startswith("upper voltage") for name in monitored.names])
    y, each = limit_expansion.Quantity(monitored.factors(limits), discs), np.ones(len(limits))
    voltages = np.array([flow.voltage[np.isfinite(circuit.voltages.upper)] for flow in flows])
    assert (abs(voltages - y.centre) <= y.radius + ROUNDING).all()
    for direction in (1, 1j, -1, -1j):
        found = limit_expansion.expand(equations, discs, y, direction * each, 0 * each, half)
        along = (voltages / direction).real
        assert (along <= found.linear + found.error + ROUNDING).all()
        # The first unit is at its least in the first third of the points, and at its most in the last.
        first, _, last = np.split(along, 3)
        assert (abs((last - first) / 2 - found.slope[0] * half[0]) <= found.spread[0] * half[0] + ROUNDING).all()


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("held", [False, True], ids=["pinned", "held"])
def test_an_equation_changes_sign_between_the_ends_of_its_outputs_interval(tmp_path, held, order):
    """At the restriction's extreme solutions, where an interval is pressed against the generator's range."""
    own = {"max_p_mw": 0, "vm_pu": 1.01, "min_q_mvar": -0.6, "max_q_mvar": 0.6} if held else {"max_p_mw": 0.6}
    grid = [] if held else [dr.Grid(p_mw=0.1, ramp_mw=0)]
    study = Phases(tmp_path, capacity_mw=2, generators=[dr.Generator("G", "c", **own)], grid=grid).study
    model, nodal = dr.formulate(study, f"taylor_inner(order={order})").model, Nodal(study)
    programme, name = Programme(model, Engine.choose(), Deadline(), ConeAccuracy()), "q_mvar" if held else "p_mw"
    for signs in itertools.product((-1, 1), repeat=2):
        programme.set_cost(np.r_[signs, np.zeros(model.size - 2)])
        point, misses = programme.minimise().values, []
        for end in (-1, 1):
            moved = model[name].at(point) + end * model[f"spread_{name}"].at(point)
            flow = nodal.solve(point[:2], moved * (1j if held else 1))
            misses.append(held_voltage(nodal, flow, 1) - 1.01 if held else 0.1 - flow.output[0].real)
            equation = "the voltage held" if held else "the ramp"
            assert [line for line in broken_limits(nodal, flow) if not line.startswith(equation)] == []
        assert misses[0] <= 0 <= misses[1]
