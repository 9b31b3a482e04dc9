"""The pieces that all proofs on a circuit share, each against dense algebra or finite differences."""

from dataclasses import dataclass

import numpy as np
import pandapower.networks
import pytest

import dispreg as dr
import dispreg_cases
from dispreg.data.laws import PowerLaw, VoltageLaw
from dispreg.physics.ports import areas
from dispreg.physics.ports.brouwer import invariant_radii
from dispreg.physics.ports.build import circuit_of
from dispreg.physics.ports.devices import Devices, LawGroup
from dispreg.physics.ports.limit_table import LimitTable
from dispreg.physics.ports.zbus import solve_cases, solve_zbus


@dataclass(frozen=True)
class Knee(VoltageLaw):
    """Constant up to 1 p.u., and falling above."""

    def share(self, vm):
        return 1 - 5 * np.maximum(vm - 1, 0)

    def slopes(self, low, high):
        return np.where(high >= 1, -5.0, 0.0), np.where(low <= 1, 0.0, -5.0)


@pytest.mark.parametrize("law", [PowerLaw(-1), PowerLaw(0.8), PowerLaw(1), PowerLaw(4), Knee()])
def test_the_bounds_on_a_devices_current_hold_between_any_two_voltages(law):
    devices = Devices([LawGroup(law, np.array([0]), np.array([0.6 - 0.8j]), np.array([1.1]))])
    random = np.random.default_rng(0)
    u = random.uniform(0.6, 1.3, (1, 4000)) * np.exp(2j * np.pi * random.random(4000))
    other = u * (1 + random.choice([0.01, 0.3], 4000) * np.exp(2j * np.pi * random.random(4000)))
    low, high, distance = np.minimum(abs(u), abs(other)), np.maximum(abs(u), abs(other)), abs(other - u)

    def current(u):
        return (0.6 - 0.8j) * law.share(1.1 * abs(u)) / u

    def slope(u, way):
        along, across = devices.derivative(u)
        return along * way + across * np.conj(way)

    assert devices.injected(u) / u == pytest.approx(current(u))
    assert (abs(current(u)) <= devices.largest_current(low, high) + 1e-12).all()
    assert (abs(current(other) - current(u)) <= devices.steepest(low, high) * distance + 1e-12).all()
    for way in np.exp(1j * np.linspace(0, np.pi, 7)):
        assert slope(u, way) == pytest.approx((current(u + 1e-7 * way) - current(u - 1e-7 * way)) / 2e-7, abs=1e-5)
        assert (abs(slope(other, way) - slope(u, way)) <= devices.drift(u, low, high, distance) + 1e-12).all()


@pytest.mark.parametrize(
    "read",
    [
        lambda: dr.read_network(dispreg_cases.FEEDERS["bus141"]),
        lambda: dr.read_network(dispreg_cases.FEEDERS["lane"]),
        lambda: dr.from_pandapower(pandapower.networks.create_cigre_network_lv()),
    ],
)
def test_the_torn_transfer_is_the_dense_one(read, monkeypatch):
    monkeypatch.setattr(areas, "_MOST_PORTS_UNTORN", 0)
    circuit = circuit_of(dr.Study(read()))
    torn, across = areas.Areas(circuit), circuit.ports.across
    responses, each = np.linalg.solve(circuit.matrix.toarray(), across.T.toarray()), np.eye(len(circuit.ports))
    for rows in (across, circuit.voltages.matrix, circuit.conductors.current, circuit.supply):
        assert torn.transfer(rows) @ each == pytest.approx(rows @ responses, abs=1e-8)
        assert (torn.transfer(rows).sizes() @ each >= abs(rows @ responses) - 1e-8).all()
    assert torn.impedance.local + torn.out @ torn.coupling @ torn.into == pytest.approx(across @ responses)
    assert (torn.impedance.sizes() @ each).sum() <= 1.05 * abs(across @ responses).sum()


def test_radii_are_found_just_where_the_map_has_them():
    """x = b + x² has a root up to b = 1/4."""
    b = np.array([[0, 0.1, 0.24, 0.26]])
    radii = invariant_radii(lambda x: b + x**2, b, 1.001)
    assert radii[0, :3] == pytest.approx(0.5 - np.sqrt(0.25 - b[0, :3]), rel=0.01, abs=1e-12)
    assert (b + radii**2 < radii).tolist() == [[True, True, True, False]]


def one_line(**limits):
    buses = [dr.Bus(1, vn_kv=10), dr.Bus(2, vn_kv=10, min_vm_pu=0.95, max_vm_pu=1.05)]
    return dr.Study(
        dr.Network(
            buses, [dr.Branch(1, 2, 0.02, 0, **limits)], [dr.Grid(bus=1, max_p_mw=1)], loads=[dr.Load("L", 2, 1)]
        )
    )


def test_each_case_settles_or_not_on_its_own():
    """A bus at v takes v (1 - v) / r, which is at most 12.5 MW."""
    flows = solve_zbus(circuit_of(one_line()), np.array([[-4.5, -13, 5.5]], dtype=complex))
    assert flows.settled.tolist() == [True, False, True]
    assert flows.voltage[0, ::2] == pytest.approx([0.9, 1.1])


def test_broken_limits_are_told_in_their_own_units_and_can_be_eased():
    """At 4.5 MW the line carries 5 MVA, and its far end has 0.9 p.u."""
    study = one_line(max_s_mva=4.8, max_i_ka=0.2)
    circuit = circuit_of(study)
    table = LimitTable.of(circuit, study)
    readings = table.rows @ solve_cases(circuit, np.array([[-4.5 + 0j]]))[:, 0]
    assert {limit.name: amount for limit, amount in table.broken(readings).items()} == pytest.approx(
        {
            "grid maximum output": 4,
            "current on branch 1-2": 5 / 300**0.5 - 0.2,
            "lower voltage at bus 2": 0.05,
            "rating of branch 1-2": 0.2,
        }
    )
    eased = table.eased(readings, 0.1)
    assert [limit.name for limit in eased.broken(readings)] == ["grid maximum output"]
    lower = [eased.limit(entry) for entry in range(len(eased)) if eased.limit(entry).name == "lower voltage at bus 2"]
    assert [limit.value for limit in lower] == pytest.approx([0.9 - 0.095])
