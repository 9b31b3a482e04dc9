"""Steps of the proofs that ordinary feeders leave room to spare in. On one line, the power flow has a closed form."""

import math

import numpy as np
import pytest

import dispreg as dr
from dispreg.analyses.regions.formulate import prepare
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.model import Model
from dispreg.optim.model.violations import violations
from dispreg.physics.ports.implied import port_voltages
from dispreg.proofs.relaxations.ports import narrowing
from dispreg.proofs.relaxations.ports.expansion import expand
from dispreg.proofs.relaxations.ports.grid import InputGrid
from dispreg.proofs.relaxations.ports.polynomials import Basis
from dispreg.proofs.relaxations.ports.remainder import Remainder
from dispreg.proofs.relaxations.ports.sectors import Sectors
from dispreg.proofs.relaxations.ports.worst_ends import with_worst_corners
from dispreg.testing.guarantees import assert_dispatchable
from relaxations.ports.judges import Phases


def on_one_line(z, low_mw, high_mw, q_mvar=0.0, **limits):
    """A load that may also export. On a resistance r, it takes v (1 - v) / r at the voltage v."""
    branch, loads = dr.Branch(0, 1, z.real, z.imag), [dr.Load("coil", 1, 0, q_mvar)]
    network = dr.Network([dr.Bus(0), dr.Bus(1)], [branch], [dr.Grid(bus=0)], loads=loads)
    unit = dr.UncertainLoad("L", 1, forecast_mw=0, min_mw=low_mw, max_mw=high_mw)
    return dr.Study(network, loads=[unit], limits=dr.Limits(**limits), formulation="ports")


def test_a_point_that_only_the_low_solution_serves_is_kept():
    found = dr.region(on_one_line(0.1 + 0j, 0, 2.2, min_vm_pu=0.2, max_vm_pu=0.31), "taylor")
    assert found.contains([0.3 * 0.7 / 0.1])


def test_the_remainder_under_load_holds_far_from_the_slopes_that_are_kept():
    feeder = prepare(on_one_line(0.1 + 0j, -2.3, 2.3))[0]
    found, t = expand(feeder, (np.array([2.19]), np.array([2.21])), 1), np.array([[-1.0], [1.0]])
    true = (1 + np.sqrt(1 - 0.4 * np.array([2.19, 2.21]))) / 2
    allowed = feeder.port_gains @ Remainder(found)._of_some_under_load()
    assert 0.5 * allowed < abs(true - found.u @ found.basis.at(t)).max() <= allowed


def test_a_loaded_gain_is_the_most_over_all_turns_of_the_current():
    """du = z conj(r) - a conj(du), with |a| = |z k|, grows by 1 / (1 - |a|) along one direction."""
    z, k = 0.06 + 0.08j, 3 - 4j
    *_, (_, gains) = prepare(on_one_line(z, 0, 1))[0].loaded_gains(np.array([k]))
    assert gains[0, 0] == pytest.approx(abs(z) / (1 - abs(z * k)))


def test_the_sectors_keep_a_point_that_is_feasible_only_because_its_voltage_turns():
    """On a reactance x, the voltage cos(a) lags by the angle a where x p = sin(a) cos(a)."""
    feeder, exact = prepare(on_one_line(0.3j, 0, 9, min_vm_pu=0.88, max_vm_pu=0.92))
    sectors = Sectors(exact, feeder, port_voltages(exact), np.zeros(1), np.radians([30]))
    rows = sectors.rows(exact, (feeder.dw_lower, feeder.dw_upper)).rows["sectors"]
    slopes = rows.matrix.toarray()[:, exact.variables["input"].start]
    assert (slopes * 0.9 * math.sqrt(1 - 0.9**2) / 0.3 <= rows.upper).all()


def test_a_rating_holds_where_the_power_turns_far_from_its_angle_at_the_centre():
    study = on_one_line(0.01 + 0.01j, -0.5, 0.5, q_mvar=0.5, max_s_mva=0.62)
    assert assert_dispatchable(dr.region(study, "inner"), study)


def test_the_cones_take_a_current_limit_on_its_own_side_of_a_tap():
    """The substation is at 1 p.u., and 0.1 kA at 10 kV is √3 MVA. The reactance takes next to nothing."""
    study = on_one_line(1e-4j, 0, 3)
    branch = study.network.branches[0].replace(tap=1.1, max_i_ka=0.1, to_max_i_ka=1)
    network = study.network.replace(buses=[dr.Bus(bus, vn_kv=10) for bus in (0, 1)], branches=[branch])
    assert dr.region(study.replace(network=network), "soc").vertices.max() == pytest.approx(math.sqrt(3), abs=5e-3)


def test_each_phase_keeps_its_limit_at_a_bus_whose_mean_voltage_is_held(tmp_path):
    holder = dr.Generator("G", "c", max_p_mw=0, min_q_mvar=-1.5, max_q_mvar=1.5, vm_pu=1.01)
    study = Phases(tmp_path, capacity_mw=2, generators=[holder]).study
    buses = [bus.replace(max_vm_pu=1.025 if bus.id == "c" else 1.2) for bus in study.network.buses]
    study = study.replace(network=study.network.replace(buses=buses), limits=study.limits.replace(max_vm_pu=None))
    assert assert_dispatchable(dr.region(study, "inner"), study)


@pytest.mark.parametrize("count", [1, 2])
def test_the_planes_around_an_island_admit_nothing_beyond_it(count):
    """An island of a few tiles gets few planes, and these must not open on the tiles that are wholly broken."""
    random, basis = np.random.default_rng(0), Basis(count, 2)
    grid, points = InputGrid(basis), random.uniform(-1, 1, (5000, count))
    for centre in random.uniform(-0.8, 0.8, (12, count)):
        bowl = basis.linear(np.array([centre @ centre]), -2 * centre[None]) + (basis.exponents.max(axis=1) == 2)
        bowl[:, 0] -= grid._pads.sum() + 0.6 * grid._half**2
        if planes := grid.planes_above(bowl, np.array([True]), bowl[:0]):
            admitted = (planes.slopes @ points.T + planes.offsets[:, None] <= 0).all(axis=0)
            assert (bowl @ basis.at(points[admitted]) <= 0).all()


@pytest.mark.parametrize(("centre", "holds"), [((0.5, -0.6), True), ((0.55, -0.7), False), ((-0.7, 0.5), False)])
def test_a_disc_holds_at_every_corner_of_the_spreads(centre, holds):
    model, one = Model().with_variables("x", "pq").with_variables("spread", "pq"), Affine.of([1.0])
    disc = model.with_cones("disc", model["x"][[0]], model["x"][[1]], one, one, kind="disc").cones["disc"]
    assert (not violations(with_worst_corners(model, disc, model["spread"]), np.r_[centre, 0.2, 0.1], 1e-9)) == holds


def test_narrowing_spans_every_part_that_it_has_not_ruled_out(monkeypatch):
    """Only the lower half is settled before the effort runs out."""
    monkeypatch.setattr(narrowing, "_PARTS", (3, 3))
    monkeypatch.setattr(narrowing._Search, "_in_rounds", lambda _, box: (box, box[1][0] <= 0.5))
    model = dr.formulate(on_one_line(0.1 + 0j, 0, 1), "narrow >> taylor").model
    assert np.ravel(model["input"].range(*model.known)) == pytest.approx([0, 1])
