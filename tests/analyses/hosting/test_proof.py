"""The proofs are given poor approximations, which the search never gives them, so that each term of a bound counts."""

import numpy as np
import pytest

import dispreg as dr
import dispreg_cases
from analyses.hosting.judges import line
from dispreg.analyses.hosting import proof as proof_module
from dispreg.analyses.hosting.chord import Errors, breaks_limits, keeps_limits, may_bind
from dispreg.analyses.hosting.flows import Flows
from dispreg.analyses.hosting.proof import HostingProof
from dispreg.data.phases import DependentLoad
from dispreg.physics.ports import areas
from dispreg.physics.ports.build import circuit_of
from dispreg.physics.ports.limit_table import LimitTable
from dispreg.physics.ports.zbus import PowerFlows, solve_zbus

Z, COUNT = 0.05 + 0.1j, 1500
LIMITS = [
    {"low": 0.9, "high": 1.04},
    {"low": 0.6, "high": 1.11},
    {"low": 0.7, "high": 1.25, "max_i_ka": 2 / 300**0.5},
    {"low": 0.7, "high": 1.25, "max_s_mva": 2},
    {"low": 0.7, "high": 1.25, "grid": {"min_p_mw": -1.5, "max_q_mvar": 0.6}},
]
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


class Case:
    def __init__(self, network):
        study = dr.Study(network)
        self.circuit = circuit_of(study)
        self.table = LimitTable.of(self.circuit, study)
        self.proof = HostingProof(self.circuit, self.table)

    def flows(self, power, current):
        x = self.circuit.solution(current)
        solved = PowerFlows(current, self.circuit.ports.across @ x, x, np.ones(power.shape[1], dtype=bool))
        return Flows.of(self.circuit, self.table, power.real[0], power, solved)


class Line(Case):
    """One port, with a load of ``|u| ** exponent`` MW if there is an exponent. It has a power flow of its own."""

    def __init__(self, limits, exponent=None):
        self.limits, self.exponent, network = limits, exponent, line(Z.real, Z.imag, **limits)
        if exponent is not None:
            network = network.replace(loads=[DependentLoad("load", 2, 1.0, p_terms=((1.0, exponent),))])
        super().__init__(network)
        self.band = np.array([limits["low"]]), np.array([limits["high"]])

    def drawn(self, power, u):
        return ((power - (0 if self.exponent is None else abs(u) ** self.exponent)) / u).conj()

    def current(self, power):
        current = np.zeros_like(power)
        for _ in range(400):
            current = self.drawn(power, 1 + Z * current)
        return np.where(abs(current - self.drawn(power, 1 + Z * current)) < 1e-10, current, np.nan)

    def is_safe(self, power):
        i, limits, grid = self.current(power), self.limits, self.limits.get("grid", {})
        vm = abs(1 + Z * i)
        safe = (limits["low"] <= vm) & (vm <= limits["high"]) & (abs(i) <= 300**0.5 * limits.get("max_i_ka", np.inf))
        safe &= abs(i) * np.maximum(vm, 1) <= limits.get("max_s_mva", np.inf)
        return safe & (-i.real >= grid.get("min_p_mw", -np.inf)) & (i.imag <= grid.get("max_q_mvar", np.inf))

    def roughly(self, power, error):
        return self.flows(power, np.nan_to_num(self.current(power)) + error)


def normal(random, size, rows=1, count=COUNT):
    return size * (random.normal(size=(rows, count)) + 1j * random.normal(size=(rows, count)))


def along(errors, t):
    return (1 - t) * errors.at_start + t * errors.at_end + 4 * t * (1 - t) * errors.bulge


@pytest.mark.parametrize("exponent", [None, 0.5, 4])
@pytest.mark.parametrize("limits", LIMITS)
def test_no_claim_is_false_however_poor_the_approximation(limits, exponent, monkeypatch):
    monkeypatch.setattr(proof_module, "_LEAST_REACH", 0.05)
    monkeypatch.setattr(proof_module, "_STRONG_FEEDBACK", np.inf)  # the linearised tube has its own tests
    case, random = Line(limits, exponent), np.random.default_rng(0)
    errors, first = random.choice([0, 0.03, 0.3], COUNT), normal(random, 1.5)
    last = first + normal(random, random.choice([0, 0.5, 2], COUNT))
    start, end = case.roughly(first, normal(random, errors)), case.roughly(last, normal(random, errors))
    safe, unsafe = case.proof.is_safe(start, end), case.proof.every_flow_breaks(start, case.band)
    continued = case.proof.continuation_breaks(start, end)
    between = first[:, safe] + np.linspace(0, 1, 7)[:, None] * (last - first)[:, safe]
    assert case.is_safe(between).all()
    assert not case.is_safe(first[:, unsafe]).any()
    assert not case.is_safe(last[:, continued]).any()
    assert min(safe.sum(), unsafe.sum(), continued.sum()) > 20


@pytest.mark.parametrize("exponent", [None, 0.5, 4])
@pytest.mark.parametrize("strong_feedback", [-1, 1], ids=["linearised", "plain"])
def test_the_true_current_lies_in_the_tube(exponent, strong_feedback, monkeypatch):
    monkeypatch.setattr(proof_module, "_STRONG_FEEDBACK", strong_feedback)
    monkeypatch.setattr(proof_module, "_LEAST_REACH", 0.02)
    case, random, count = Line(LIMITS[2], exponent), np.random.default_rng(1), 200
    first = normal(random, random.choice([0, 1, 2], count), count=count)
    last = first + normal(random, random.choice([0, 0.5, 2], count), count=count)
    sizes = random.choice([0, 0.05], count)
    currents = [np.nan_to_num(case.current(one)) + normal(random, sizes, count=count) for one in (first, last)]
    tube = case.proof.tube(case.flows(first, currents[0]), case.flows(last, currents[1]))
    for t in (0, 0.2, 0.5, 1):
        miss = abs(case.current(first + t * (last - first)) - (1 - t) * currents[0] - t * currents[1])
        assert (miss <= along(tube.errors, t) + 1e-9)[:, tube.found].all()
    assert tube.found.sum() > count / 3


@pytest.mark.parametrize(("feeder", "scale"), [("bus33", 3.0), ("lane", 4.0)])
@pytest.mark.parametrize("untorn", [0, 200])
def test_the_tube_holds_on_a_heavily_loaded_feeder(feeder, scale, untorn, monkeypatch):
    monkeypatch.setattr(proof_module, "_STRONG_FEEDBACK", -1)
    monkeypatch.setattr(areas, "_MOST_PORTS_UNTORN", untorn)
    case, random = Case(dr.read_network(dispreg_cases.FEEDERS[feeder])), np.random.default_rng(2)
    fixed = case.circuit.ports.fixed[:, None]
    first, change = np.repeat(scale * fixed, 12, axis=1), np.zeros((len(fixed), 12), dtype=complex)
    change[random.integers(len(fixed), size=12), range(12)] = abs(fixed).sum() * random.uniform(0, 0.2, 12)

    def exact(t):
        return solve_zbus(case.circuit, first + t * change, tolerance=1e-13).current

    currents = [exact(t) * (1 + normal(random, 1e-4, len(fixed), 12)) for t in (0, 1)]
    tube = case.proof.tube(case.flows(first, currents[0]), case.flows(first + change, currents[1]))
    for t in (0, 0.5, 1):
        assert (abs(exact(t) - (1 - t) * currents[0] - t * currents[1]) <= along(tube.errors, t))[:, tube.found].all()
    assert tube.found.sum() >= 6


def test_a_solution_of_low_voltage_that_breaks_a_limit_excludes_nothing():
    case, power = Line({"low": 0.9, "high": 1.1}), np.array([[-1 + 0j]])
    low = min(np.roots([1, 2 * Z.real - 1, abs(Z) ** 2]))
    flows = case.flows(power, case.drawn(power, (low - Z * power).conj()))
    assert flows.defect.max() < 1e-9
    assert flows.breaks_a_limit.all()
    assert not case.proof.every_flow_breaks(flows, case.band).any()


def test_a_second_solution_within_the_limits_keeps_a_power_from_being_called_impossible():
    """On one line, u and 1 - conj(u) take the same power. The first is too high, and the second is within limits."""
    case, u = Line({"low": 0.69, "high": 0.99}), np.array([[0.76 + 0.65j, 0.24 + 0.65j]])
    current = (u - 1) / Z
    both = case.flows(u * current.conj(), current)
    assert both.power[0, 0] == pytest.approx(both.power[0, 1])
    assert both.breaks_a_limit.tolist() == [True, False]
    assert not case.proof.every_flow_breaks(both, case.band).any()
    assert case.proof.continuation_breaks(both, both).tolist() == [True, False]


@pytest.mark.parametrize("limits", LIMITS[2:])
def test_the_verdicts_on_a_chord_hold_for_any_readings_within_the_errors(limits):
    table, random = Line(limits).table, np.random.default_rng(3)
    rows, count = table.rows.shape[0], 6000
    start = np.exp(2j * np.pi * random.random((rows, count))) * random.uniform(0.75, 1.25, (rows, count))
    end = start * (1 + normal(random, random.choice([0.02, 0.3], count), rows, count))
    errors = Errors(*random.choice([0, 0.02, 0.1], (3, 1, count)).repeat(rows, axis=1))
    keeps, breaks = keeps_limits(table, start, end, errors), breaks_limits(table, end, errors.at_end)
    least = np.full((len(table), count), np.inf)
    for t in np.linspace(0, 1, 11):
        y = start + t * (end - start)
        for way in (y / abs(y), -y / abs(y), 1, -1):
            margins = table.margins(y + way * along(errors, t))
            least = np.minimum(least, margins)
            assert t < 1 or (margins.min(axis=0) < 0)[breaks].all()
    assert (least[:, keeps] >= 0).all()
    assert min(keeps.sum(), breaks.sum()) > 100
    at_ends = np.minimum(table.margins(start), table.margins(end))
    for one in np.flatnonzero((at_ends >= 0).all(axis=0) & (least < 0).any(axis=0))[:200, None]:
        near = may_bind(table, start[:, one], end[:, one], at_ends[:, one], errors.largest[:, one])
        assert near[least[:, one[0]] < 0].all()
