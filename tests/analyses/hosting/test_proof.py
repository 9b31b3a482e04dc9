"""The proofs are given poor approximations, which the search never gives them, so that each term of a bound counts."""

from dataclasses import replace

import numpy as np
import pytest

import dispreg as dr
from analyses.hosting.judges import line
from dispreg.analyses.hosting.flows import Flows
from dispreg.analyses.hosting.margins import Margins
from dispreg.analyses.hosting.proof import Proof
from dispreg.data.laws import PowerLaw
from dispreg.equations.ports.build import circuit_of
from dispreg.equations.ports.devices import Devices, LawGroup

Z, COUNT = 0.05 + 0.1j, 3000
LIMITS = [
    {"low": 0.9, "high": 1.04},
    {"low": 0.6, "high": 1.11},
    {"low": 0.7, "high": 1.25, "max_i_ka": 2 / 300**0.5},
    {"low": 0.7, "high": 1.25, "max_s_mva": 2},
    {"low": 0.7, "high": 1.25, "grid": {"min_p_mw": -1.5, "max_q_mvar": 0.6}},
]


class Line:
    """One port, with a load of ``|u| ** exponent`` MW if there is an exponent."""

    def __init__(self, limits, exponent, around=None):
        self.limits, self.exponent = limits, exponent
        study = dr.Study(line(Z.real, Z.imag, **limits))
        circuit = circuit_of(study)
        if exponent is not None:
            terms = {"dependent_port": np.array([0]), "dependent_power": np.array([-1 + 0j])}
            terms["devices"] = Devices([LawGroup(PowerLaw(exponent), *terms.values(), np.ones(1))])
            circuit = replace(
                circuit, ports=replace(circuit.ports, **terms, exponent=np.array([exponent], dtype=float))
            )
        self.circuit, self.margins = circuit, Margins(circuit, study)
        around = None if around is None else self.flows(np.array([[around]]), 0)
        self.proof = Proof(circuit, self.margins, True, around)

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

    def flows(self, power, error):
        current = np.nan_to_num(self.current(power)) + error
        x, u = self.circuit.unloaded[:, None] + self.circuit.response(current), 1 + Z * current
        return Flows(power.real[0], power, current, u, self.margins.rows @ x, abs(self.drawn(power, u) - current), None)


def normal(random, size):
    return size * (random.normal(size=(1, COUNT)) + 1j * random.normal(size=(1, COUNT)))


@pytest.mark.parametrize(("exponent", "around"), [(None, None), (0.5, None), (4, None), (None, -1.5 + 0j), (1, 1 - 1j)])
@pytest.mark.parametrize("limits", LIMITS)
@np.errstate(all="ignore")
def test_no_claim_is_false_however_poor_the_approximation(limits, exponent, around):
    case, random = Line(limits, exponent, around), np.random.default_rng(0)
    errors = random.choice([0, 0.03, 0.3], COUNT)
    first = normal(random, 1.5)
    last = first + normal(random, random.choice([0, 0.5, 2], COUNT))
    start, end = case.flows(first, normal(random, errors)), case.flows(last, normal(random, errors))
    safe, unsafe = case.proof.is_safe(start, end), case.proof.is_unsafe(start)[0]
    between = first[:, safe] + np.linspace(0, 1, 7)[:, None] * (last - first)[:, safe]
    assert case.is_safe(between).all()
    assert not case.is_safe(first[:, unsafe]).any()
    assert min(safe.sum(), unsafe.sum()) > 20


@np.errstate(all="ignore")
def test_a_solution_of_low_voltage_that_breaks_a_limit_excludes_nothing():
    case, power = Line({"low": 0.9, "high": 1.1}, None), np.array([[-1 + 0j]])
    low = min(np.roots([1, 2 * Z.real - 1, abs(Z) ** 2]))
    current = case.drawn(power, (low - Z * power).conj())
    x = case.circuit.unloaded[:, None] + case.circuit.response(current)
    assert case.drawn(power, 1 + Z * current) == pytest.approx(current)
    flows = Flows(power.real[0], power, current, 1 + Z * current, case.margins.rows @ x, np.zeros((1, 1)), None)
    assert (case.margins.at(flows.readings) < 0).any()
    assert not case.proof.is_unsafe(flows)[0].any()


class Recording:
    """Margins that agree to everything, and keep the error that a proof allows for."""

    def __init__(self, margins):
        self.rows = margins.rows

    def at_least(self, start, end, error):
        self.error = error
        return np.ones(error.shape)

    def at_most(self, readings, error):
        self.error = error
        return -np.ones(error.shape)


@pytest.mark.parametrize("exponent", [None, 0.5, 4])
@pytest.mark.parametrize("around", [None, -1.5 + 0j, 1 - 1j])
@np.errstate(all="ignore")
def test_the_true_readings_lie_within_the_error_that_each_proof_allows(exponent, around):
    case, random = Line(LIMITS[2], exponent), np.random.default_rng(1)
    seen, around = Recording(case.margins), None if around is None else case.flows(np.array([[around]]), 0)
    proof, errors = Proof(case.circuit, seen, True, around), random.choice([0, 0.03, 1], COUNT)
    first = normal(random, random.choice([0, 1, 1], COUNT))
    last = first + normal(random, random.choice([0, 0.5, 2], COUNT))
    start, end = case.flows(first, normal(random, errors)), case.flows(last, normal(random, errors))
    found = proof.is_safe(start, end)
    for share in (0, 0.5):
        line, true = (1 - share) * start.readings + share * end.readings, case.flows(first + share * (last - first), 0)
        assert (abs(true.readings - line) <= seen.error + 1e-9)[:, found].all()
    assert found.sum() > 500

    found, true = proof.is_unsafe(start)[0], case.flows(first, 0)
    (u,), (settled,) = true.voltage, true.defect < 1e-9
    found &= settled & (abs(u) >= 0.7) & (abs(u) <= 1.25) & (abs(np.angle(u / start.voltage[0], deg=True)) <= 30)
    assert (abs(true.readings - start.readings) <= seen.error + 1e-9)[:, found].all()
    assert found.sum() > 500


def test_the_margins_of_a_line_are_at_most_those_of_each_point_on_it():
    margins, random = Line(LIMITS[3], None).margins, np.random.default_rng(2)
    start, end = np.array([[normal(random, 1)[0] for _ in range(margins.rows.shape[0])] for _ in range(2)])
    least = margins.at_least(start, end, np.zeros(start.shape))
    for share in (0.2, 0.5, 0.9):
        assert (least <= margins.at(start + share * (end - start)) + 1e-12).all()


def test_the_margins_allow_for_the_whole_error_of_each_reading():
    margins, random = Line(LIMITS[3], None).margins, np.random.default_rng(3)
    readings = np.array([normal(random, 1)[0] for _ in range(margins.rows.shape[0])])
    error = random.uniform(0, 1, readings.shape) * abs(readings)
    for sign in (1, -1):
        moved = margins.at(readings * (1 + sign * error / abs(readings)))
        assert (margins.at_least(readings, readings, error) <= moved + 1e-12).all()
        assert (margins.at_most(readings, error) >= moved - 1e-12).all()


@pytest.mark.parametrize(
    ("exponent", "around", "size"),
    [(None, None, 1), (None, -1.5 + 0j, 1), (None, 1 - 1j, 1), (0.5, None, 0), (1, None, 0), (4, None, 0)],
)
@np.errstate(all="ignore")
def test_the_defect_and_the_slope_each_bound_what_they_stand_for(exponent, around, size, monkeypatch):
    """Taken together, one's slack hides a fault in the other. So does a constant power beside a dependent load."""
    case, random, given = Line(LIMITS[2], exponent, around), np.random.default_rng(4), []
    tangent = 0 if around is None else around / (1 + Z * case.current(np.array([around]))) ** 2
    first = size * ((around or 0) + normal(random, random.choice([0, 1], COUNT)))
    last = first + size * normal(random, random.choice([0, 1], COUNT))
    errors = random.choice([0, 1], COUNT)
    start, end = case.flows(first, normal(random, errors)), case.flows(last, normal(random, errors))
    if around is not None:  # the slope then departs from the tangent only between the ends
        start.power[:, ::2], end.power[:, ::2] = (tangent * one.voltage[:, ::2] ** 2 for one in (start, end))
    start, end = (replace(one, defect=0 * one.defect) for one in (start, end))
    monkeypatch.setattr(Proof, "_radii", lambda _, *bounds: given.extend(bounds) or (bounds[0], True))
    case.proof.is_safe(start, end)
    (curvature, slope), moved = given, random.choice([0.01, 0.3], (1, COUNT))
    at_ends = [case.drawn(one.power, one.voltage) for one in (start, end)]
    for share in (0, 0.5, 1):
        power, u = (1 - share) * start.power + share * end.power, (1 - share) * start.voltage + share * end.voltage
        current = case.drawn(power, u)
        assert (abs(current - (1 - share) * at_ends[0] - share * at_ends[1]) <= curvature + 1e-12).all()
        for change in moved * np.exp(2j * np.pi * np.arange(8) / 8)[:, None, None]:
            miss = case.drawn(power, u + change) - current + (tangent * change).conj()
            assert (abs(miss) <= slope(np.arange(COUNT), moved) * moved + 1e-12).all()


@np.errstate(all="ignore")
def test_a_second_solution_in_the_assumed_sector_lies_within_the_error(monkeypatch):
    """On one line, u and 1 - conj(u) take the same power. These two are 29° apart."""
    case, u = Line({"low": 0.69, "high": 1.001}, None), np.array([[0.76 + 0.65j, 0.24 + 0.65j]])
    current = (u - 1) / Z
    readings = case.margins.rows @ (case.circuit.unloaded[:, None] + case.circuit.response(current))
    both = Flows(np.zeros(2), u * current.conj(), current, u, readings, np.zeros((1, 2)), np.ones(2, dtype=bool))
    assert both.power[0, 0] == pytest.approx(both.power[0, 1])
    Proof(case.circuit, seen := Recording(case.margins), True, both[[0]]).is_unsafe(both[[0]])
    assert (abs(readings[:, 1] - readings[:, 0]) <= seen.error[:, 0] + 1e-9).all()

    # The first round's radius must hold what the second solution's current departs from the tangent.
    monkeypatch.setattr("dispreg.analyses.hosting.proof._MOST_ROUNDS", 1)
    (proof := Proof(case.circuit, seen, True, both[[0]])).is_unsafe(both[[0]])
    miss = np.diff(current) + (both.power[0, 0] / u[0, 0] ** 2 * np.diff(u)).conj()
    assert (proof._sizes.gains @ abs(miss) <= seen.error).all()
