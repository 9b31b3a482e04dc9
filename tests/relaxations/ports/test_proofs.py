"""Each proof's own claim, at low orders and over wide boxes, where its errors are large. Planted faults break them."""

import itertools

import numpy as np
import pytest

from dispreg.analyses.regions.formulate import prepare
from dispreg.physics.ports.implied import port_voltages
from dispreg.physics.ports.zbus import solve_cases
from dispreg.proofs.relaxations.ports.envelope import with_voltage_band
from dispreg.proofs.relaxations.ports.expansion import expand
from dispreg.proofs.relaxations.ports.grid import InputGrid
from dispreg.proofs.relaxations.ports.law_series import power_law_series
from dispreg.proofs.relaxations.ports.planes import planes_over_box
from dispreg.proofs.relaxations.ports.polynomials import Basis
from dispreg.proofs.relaxations.ports.quantities import ENCLOSED, Quantities
from dispreg.proofs.relaxations.ports.remainder import Remainder
from dispreg.proofs.relaxations.ports.sectors import Sectors
from relaxations.ports.judges import Loops, Phases

ROUNDING = 1e-14  # a plane may touch its polynomial
SQUARE = np.array(list(itertools.product(np.linspace(-1, 1, 5), repeat=2)))
BOUNDS = {
    "all": lambda remainder, count: remainder.of_all(np.full(count, 0.8), np.full(count, 1.3)),
    "some": lambda remainder, _: remainder.of_some(),
    "under load": lambda remainder, _: remainder._of_some_under_load(),
}


@pytest.fixture(scope="module", params=["phases", "loops"])
def prepared(request, tmp_path_factory):
    return prepare((Phases(tmp_path_factory.mktemp("hill")) if request.param == "phases" else Loops()).study)


def share_of_the_remainder(feeder, order, bound):
    """How much of it the true currents use, by the plain fixed-point iteration."""
    found, ports = expand(feeder, (feeder.dw_lower, feeder.dw_upper), order), feeder.circuit.ports
    power = ports.fixed[:, None] + feeder.input_power @ (found.centre + SQUARE * found.half).T
    u = ports.across @ solve_cases(feeder.circuit, power)
    allowed = feeder.port_gains @ BOUNDS[bound](Remainder(found), len(ports))
    return (abs(u - found.u @ found.basis.at(SQUARE)) / allowed[:, None]).max()


@pytest.mark.parametrize("bound", BOUNDS)
@pytest.mark.parametrize("order", [2, 4])
def test_the_power_flow_is_within_the_remainder(prepared, order, bound):
    assert 0.02 < share_of_the_remainder(prepared[0], order, bound) <= 1


def test_a_remainder_that_forgets_the_lost_terms_is_caught(prepared, monkeypatch):
    monkeypatch.setattr(Basis, "tail", lambda self, one, other: np.zeros(len(one)))
    assert share_of_the_remainder(prepared[0], 2, "some") > 1


@pytest.mark.parametrize("order", [1, 3])
def test_dependent_loads_are_within_their_error(tmp_path, order):
    feeder = prepare(Phases(tmp_path).study)[0]
    found, ports = expand(feeder, (feeder.dw_lower, feeder.dw_upper), order), feeder.circuit.ports
    (polynomials, missed), monomials = power_law_series(found.basis, ports.devices, found.u), found.basis.at(SQUARE)
    errors = abs(ports.devices.injected(found.u @ monomials) - polynomials @ monomials).max(axis=1)
    assert errors.max() > 0
    assert (errors <= missed).all()


def test_every_enclosed_variable_is_within_its_error(prepared):
    feeder, exact = prepared
    found, flow = expand(feeder, (feeder.dw_lower, feeder.dw_upper), 3), feeder.equations.power_flow(feeder)
    columns = np.concatenate([exact.variables[name].columns for name in (*ENCLOSED, "p_mw", "q_mvar")])
    polynomials, errors = Quantities(found, Remainder(found).of_some()).of(exact, columns)
    for t in SQUARE[::4]:
        point = flow.solve(flow.scheduled(found.centre + t * found.half))
        assert (abs(point[columns] - polynomials @ found.basis.at(t[None])[:, 0]) <= errors + 1e-12).all()


def test_the_sectors_keep_every_power_flow_within_the_voltage_limits(prepared):
    feeder, exact = prepared
    band, width = port_voltages(with_voltage_band(exact, feeder)), np.full(len(feeder.unloaded), 0.5)
    sectors = Sectors(exact, feeder, band, np.angle(feeder.unloaded), width)
    rows = sectors.rows(exact, (feeder.dw_lower, 100 * feeder.dw_upper)).rows["sectors"]
    flow, kept = feeder.equations.power_flow(feeder), 0
    for t in SQUARE:
        point = flow.solve(flow.scheduled(feeder.dw_lower + (t + 1) / 2 * (feeder.dw_upper - feeder.dw_lower)))
        if (exact["v"].at(point) <= exact["v"].range(*exact.known)[1]).all():
            assert (rows.matrix @ point[: rows.matrix.shape[1]] <= rows.upper).all()
            kept += 1
    assert kept > 3


def wrong_claims(count, seed, on_grid, inside):
    """At random points, how often the planes of random curved polynomials claim what is false."""
    random, basis = np.random.default_rng(seed), Basis(count, 3)
    polynomials = random.normal(size=(4, basis.size)) * 0.45**basis.degree
    polynomials[:, 0], pure = -0.6, np.array([True, True, True, False])
    if on_grid:
        grid = InputGrid(basis)
        planes = (grid.planes_above if inside else grid.planes_below)(polynomials, pure, polynomials[:0])
    else:
        planes = planes_over_box(basis, polynomials, pure, inside)
    points = random.uniform(-1.2, 1.2, (10_000, count)).clip(-1, 1)
    values, heights = polynomials @ basis.at(points), planes.slopes @ points.T + planes.offsets[:, None]
    admitted, feasible = (heights[pure[planes.entries]] <= 0).all(axis=0), (values[pure] <= 0).all(axis=0)
    above = heights[planes.entries == 3].max(axis=0) - values[3]
    return int(
        (admitted & (~feasible | (above < -ROUNDING)) if inside else feasible & (~admitted | (above > ROUNDING))).sum()
    )


@pytest.mark.parametrize("inside", [False, True])
@pytest.mark.parametrize(("count", "on_grid"), [(1, True), (2, True), (3, True), (5, True), (1, False), (4, False)])
def test_planes_claim_nothing_false(count, on_grid, inside):
    assert [wrong_claims(count, seed, on_grid, inside) for seed in range(4)] == [0] * 4


@pytest.mark.parametrize("inside", [False, True])
def test_planes_that_look_at_the_wrong_corner_are_caught(monkeypatch, inside):
    right, wrong = ("_greatest_corner", "_least_corner") if inside else ("_least_corner", "_greatest_corner")
    monkeypatch.setattr(InputGrid, right, getattr(InputGrid, wrong))
    assert wrong_claims(3, 0, True, inside)


@pytest.mark.parametrize("inside", [False, True])
def test_planes_that_forget_the_higher_terms_are_caught(monkeypatch, inside):
    quadratic = Basis.quadratic
    monkeypatch.setattr(Basis, "quadratic", lambda self, rows: (*quadratic(self, rows)[:3], 0))
    assert sum(wrong_claims(1, seed, False, inside) for seed in range(4))
