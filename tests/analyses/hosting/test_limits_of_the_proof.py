"""What hosting does without voltage limits, when a bus fails, when time runs out, and past its size."""

import numpy as np
import pytest

import dispreg as dr
from analyses.hosting.judges import assert_brackets, line
from dispreg.analyses import choice
from dispreg.analyses.hosting import by_relaxation, one_case
from dispreg.physics.ports.build import circuit_of
from dispreg.physics.ports.rated_drops import implied_voltages


def chain(count):
    buses = [dr.Bus(k, vn_kv=10, min_vm_pu=0.95, max_vm_pu=1.05) for k in range(count + 1)]
    return dr.Network(buses, [dr.Branch(k, k + 1, 0.01, 0) for k in range(count)], [dr.Grid(bus=0)])


def rise_mw(bus):
    return 1.05 * 0.05 / (0.01 * bus)


def test_a_rating_rules_out_the_power_flow_of_low_voltage():
    found = dr.hosting(line(low=None, max_i_ka=5 / 300**0.5), 2, time_limit=0)
    assert_brackets(found, 1 + 1.05 * 0.05 / 0.02)
    assert found.assumptions == ()


def test_with_no_lower_limit_and_no_rating_the_power_flow_of_low_voltage_counts():
    """The usual one passes 1.02 p.u. at 0.8 MW. On the other side of the nose, 5 MW has 0.63 p.u."""
    assert np.sqrt(min(np.roots([1, -(1 + 2 * 0.03 * 5), (0.03**2 + 0.1**2) * 25]))) < 1.02
    found = dr.hosting(line(0.03, 0.1, load=0, low=None, high=1.02), 2)
    assert found.lower_mw[0] > 0.7
    assert found.upper_mw[0] > 5
    assert found.assumptions == ()


def test_ratings_bound_the_voltages_through_a_tap_from_either_end():
    """Each branch has |z| = 0.05 and may carry a current of 2 at both ends."""
    rated = {"max_i_ka": 2 / 300**0.5}
    branches = [dr.Branch(0, 1, 0.03, 0.04, tap=0.8, **rated), dr.Branch(2, 1, 0.03, 0.04, tap=1.1, **rated)]
    study = dr.Study(dr.Network([dr.Bus(k, vn_kv=10) for k in range(3)], branches, [dr.Grid(bus=0)]))
    low, high = implied_voltages(circuit_of(study), study, (np.zeros(3), np.full(3, np.inf)))
    assert low == pytest.approx([1, 1.25 - 0.08, 1.1 * (1.25 - 0.08 - 0.1)])
    assert high == pytest.approx([1, 1.25 + 0.08, 1.1 * (1.25 + 0.08 + 0.1)])


def test_a_solver_that_fails_at_one_bus_loses_no_other(monkeypatch):
    on_cell = by_relaxation.Relaxed._on_cell

    def failing(self, bus, *rest):
        if bus == 2:
            raise dr.SolverError("no pivot")
        return on_cell(self, bus, *rest)

    monkeypatch.setattr(by_relaxation.Relaxed, "_on_cell", failing)
    found = dr.hosting(chain(3), [1, 2, 3], relaxation="tight")
    assert (found.failures, found.finished) == (("", "a solver failed: no pivot", ""), False)
    assert found.proofs == ("formulation",) * 3
    assert_brackets(found, rise_mw(1), 0)
    assert_brackets(found, rise_mw(3), 2)


def test_the_buses_that_the_time_limit_leaves_out_are_named(monkeypatch):
    monkeypatch.setattr(one_case, "_BUSES_PER_CIRCUIT", 2)
    hurried, seen = dr.hosting(chain(3), [1, 2, 3], time_limit=0), []
    assert hurried.failures == ("", "", "the time limit was reached")
    assert hurried.to_dict()["proofs"] == ["discs", "discs", ""]
    assert (np.isnan(hurried.lower_mw[2]), hurried.upper_mw[2]) == (True, np.inf)
    assert_brackets(hurried, rise_mw(2), 1)
    assert_brackets(dr.hosting(chain(3), [1, 2, 3], load_scale=[1, 2], progress=seen.append), rise_mw(3), 2)
    assert [(line.facts["done"], line.facts["total"]) for line in seen] == [(done, 6) for done in range(1, 7)]


def test_a_network_past_the_stated_size_is_refused(monkeypatch):
    monkeypatch.setattr(choice, "_MOST_LOADED_BUSES", 2)
    with pytest.raises(dr.InputError, match="at 3 buses, and hosting takes at most 2"):
        dr.hosting(chain(3).replace(loads=[dr.Load(f"L{k}", k, 0.1) for k in (1, 2, 3)]))
