"""Towns, which are torn into streets: the tearing against the whole circuit's solves, and the boxes against OpenDSS."""

import numpy as np
import pytest
from dss import DSS

import dispreg as dr
from analyses.box_proofs.towns import balanced_town, town_script, unbalanced_town
from dispreg.analyses import choice
from dispreg.analyses.box_proofs import street_search, streets
from dispreg.analyses.box_proofs.parts import OtherStreets, Parts
from dispreg.analyses.box_proofs.streets import Town
from dispreg.physics.ports.build import circuit_of
from dispreg.physics.ports.limit_table import LimitTable
from dispreg.physics.ports.zbus import solve_zbus

pytestmark = pytest.mark.filterwarnings("ignore::dispreg.DispregWarning")


def with_load_upstream(study):
    return study.replace(network=study.network.replace(loads=[*study.network.loads, dr.Load("mill", "m1", 0.1)]))


TOWNS = {
    "three wires": lambda folder: unbalanced_town(folder, 5, 24),
    "four wires, impedance loads": lambda folder: unbalanced_town(folder, 5, 24, wires=4, model=2),
    "a ring with a load on it": lambda _: with_load_upstream(balanced_town(5, 24, ring=True)),
}


@pytest.mark.parametrize("most_kept", [0, streets._MOST_KEPT])
@pytest.mark.parametrize("name", TOWNS)
def test_the_torn_circuit_is_the_whole_one(name, most_kept, tmp_path, monkeypatch):
    monkeypatch.setattr(streets, "_MOST_KEPT", most_kept)
    circuit = circuit_of(study := TOWNS[name](tmp_path))
    town, rows, each = Town(circuit), LimitTable.of(circuit, study).rows, np.eye(len(circuit.ports))
    assert [len(street.ports) for street in town.streets].count(24) == 5
    exact = circuit.transfer(circuit.ports.across)
    assert town.impedance @ (1j * each) == pytest.approx(1j * exact, abs=1e-8)
    assert town.impedance.T @ (1j * each) == pytest.approx(1j * exact.T, abs=1e-8)
    assert abs(town.transfer(rows) - circuit.transfer(rows)).max() < 1e-8
    excess = abs(town.impedance) @ each - abs(exact)
    assert excess.min() > -1e-8
    assert (excess.sum(axis=1) < 0.01 * abs(exact).sum(axis=1)).all()


def test_a_cut_that_leaves_a_street_singular_is_not_made(monkeypatch):
    """An ideal source's current is undecided once its bus is earthed."""
    circuit = circuit_of(balanced_town(1, 3))
    source = np.where(circuit.constant != 0, 0, street_search.UPSTREAM)
    monkeypatch.setattr(streets, "street_of_each_unknown", lambda *_: source)
    town = Town(circuit)
    assert town.streets == []
    assert town.impedance == pytest.approx(circuit.transfer(circuit.ports.across))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_other_streets_stay_within_their_reach_and_come_near_it(sign, tmp_path):
    """Plain power flows at the corners to which the slopes lead. With import, the remainder has the worse sign."""
    circuit = circuit_of(study := unbalanced_town(tmp_path, 5, 24, wires=4, model=5, mv_km=4))
    parts = Parts(circuit, LimitTable.of(circuit, study), circuit.ports.fixed)
    whole, half = parts.equations, np.full((len(study.units), 1), 0.002)
    discs, rows = whole.discs(sign * half, half, whole.unloaded[:, None]), parts.town.outside_voltages(4)
    others, weights = (
        OtherStreets(rows, whole, discs, half[:, 0]),
        np.random.default_rng(0).normal(size=(2 * len(rows), 40)),
    )
    corners = half * (sign + np.sign(others.slopes @ weights))
    currents = solve_zbus(circuit, circuit.ports.fixed[:, None] + circuit.ports.unit_power @ corners).current
    moved = rows @ currents - others.centre[:, None]
    reached, (linear, remainder) = (weights * np.r_[moved.real, -moved.imag]).sum(axis=0), others.reach(weights)
    assert (abs(moved) <= others.radius[:, None]).all()
    assert (abs(reached - linear) <= remainder).all()
    assert (reached > linear + 0.1 * remainder).any()


def highest_voltages(script, units, exports):
    """OpenDSS's greatest voltage at the corners to which its own slopes lead, for the nodes that rise most."""
    engine = DSS.NewContext()
    engine.Text.Commands(f"{script}\nset tolerance=1e-10 maxiterations=200")
    circuit = engine.ActiveCircuit

    def voltages(mw):
        for name, own in zip(units, mw, strict=True):
            circuit.Loads.Name = name
            circuit.Loads.kW, circuit.Loads.kvar = -1e3 * own, np.tan(np.arccos(0.95))
        circuit.Solution.Solve()
        return np.array(circuit.AllBusVmagPu)

    at_middle = voltages(exports / 2)
    phase = np.array([circuit.CktElements(f"load.{name}").NodeOrder[0] for name in units])
    street = np.array([name.split("_")[0] for name in units])
    groups = [(phase == k) & (street == name) for name in set(street) for k in (1, 2, 3)]
    changes = np.array([voltages(exports * (1 + group) / 2) - at_middle for group in groups])
    highest = np.argsort(at_middle + abs(changes).sum(axis=0))[-3:]
    return max(voltages(exports * ((changes[:, node] > 0) @ groups)).max() for node in highest)


@pytest.mark.parametrize("rule", ["equal", "proportional"])
def test_a_towns_limits_are_safe_in_opendss_and_nearly_the_most(rule, tmp_path):
    """It has enough customers for pools, and a weak feeder, so that the streets matter to each other."""
    box = dr.limits(unbalanced_town(tmp_path, 9, 46, mv_km=1), fairness=rule)
    assert box.proof == "discs"
    assert 1.1 - 0.03 * 0.07 < highest_voltages(town_script(9, 46, mv_km=1), box.units, box.upper) <= 1.1
    if rule == "proportional":  # the last house of each street is stopped by a voltage in that street
        causes = dict(zip(box.units, box.stopped_by[1], strict=True))
        assert all(causes[f"c{k}_46"].startswith(f"upper voltage at bus s{k}_") for k in range(1, 10))


@pytest.mark.parametrize(
    ("module", "constant", "more", "cause"),
    [
        (choice, "MOST_UNITS", {}, "the most is 10"),
        (streets, "_MOST_PORTS_IN_STREET", {}, "share one street"),
        (choice, "_MOST_UNITS_IN_PORT_FORMULATION", {"generators": [dr.Generator("G", "m1", max_p_mw=1)]}, "controls"),
    ],
)
def test_a_study_past_the_stated_size_is_refused(module, constant, more, cause, monkeypatch):
    monkeypatch.setattr(choice, "_MOST_UNITS_IN_PORT_FORMULATION", 10)
    monkeypatch.setattr(module, constant, 10)
    with pytest.raises(dr.InputError, match=f"12 units and customers.*{cause}"):
        dr.limits(balanced_town(2, 6, ring=True).replace(**more))
