"""A torn town's box in OpenDSS, at the corners that are worst for its limits by OpenDSS's own slopes."""

import numpy as np
import pytest
from dss import DSS
from hypothesis import settings

import dispreg as dr
from analyses.box_proofs.towns import town_script, unbalanced_town

pytestmark = pytest.mark.filterwarnings("ignore::dispreg.DispregWarning")

IS_LONG_RUN = settings.default.max_examples == settings.get_profile("long").max_examples
TRIED = 100 if IS_LONG_RUN else 8  # limits of each kind, those nearest to their bounds
CLIMBED = 3 if IS_LONG_RUN else 0  # of those, the worst get new slopes at their corners


class TownJudge:
    """Each reading is a phasor: a phase's voltage to neutral in p.u., or a line's current over its rating."""

    def __init__(self, script, units):
        self._engine = DSS.NewContext()
        self._engine.Text.Commands(f"{script}\nset tolerance=1e-11 maxiterations=200\nsolve")
        self._circuit = circuit = self._engine.ActiveCircuit
        self._units, self._mw = units, np.full(len(units), np.nan)
        place = {name: number for number, name in enumerate(circuit.AllNodeNames)}
        buses = {name: name.split(".")[0] for name in place if not name.endswith(".4")}
        self._phase = np.array([place[name] for name in buses])
        self._neutral = np.array([place.get(f"{bus}.4", -1) for bus in buses.values()])
        self._volts = np.array([11_000 if bus[0] == "m" else 400 for bus in buses.values()]) / 3**0.5
        elements = circuit.PDElements
        names = np.repeat(elements.AllNames, np.multiply(elements.AllNumConductors, elements.AllNumTerminals))
        self._wires = np.flatnonzero(np.char.startswith(names, "Line."))
        ratings = {f"Line.{line.Name}": line.NormAmps for line in circuit.Lines}
        self._amps = np.array([ratings[name] for name in names[self._wires]])
        self.kinds = np.r_[
            ["upstream voltage" if bus[0] == "m" else "street voltage" for bus in buses.values()],
            ["upstream current" if name.startswith("Line.m") else "street current" for name in names[self._wires]],
        ]

    def readings(self, mw):
        circuit = self._circuit
        for unit in np.flatnonzero(mw != self._mw):
            circuit.Loads.Name = self._units[unit]
            circuit.Loads.kW, circuit.Loads.kvar = -1e3 * mw[unit], np.tan(np.arccos(0.95))
        self._mw = mw
        circuit.Solution.Solve()
        assert circuit.Solution.Converged
        volts = np.r_[np.asarray(circuit.AllBusVolts).view(complex), 0]
        amps = np.asarray(circuit.PDElements.AllCurrents).view(complex)[self._wires]
        return np.r_[(volts[self._phase] - volts[self._neutral]) / self._volts, amps / self._amps]

    def slopes(self, mw, step=1e-5):
        """The readings, and a row of their slopes for each unit."""
        values = self.readings(mw)
        return values, np.array([self.readings(mw + step * one) - values for one in np.eye(len(mw))]) / step


def least_room(judge, box):
    """For each kind of limit, the least room at any corner that is tried. It is a share of the rating, or in p.u."""
    is_voltage, middle = np.char.endswith(judge.kinds, "voltage"), (box.lower + box.upper) / 2
    values, slopes = judge.slopes(middle)
    least = np.full(len(values), np.inf)

    def room(readings):
        return np.where(is_voltage, np.minimum(1.1 - abs(readings), abs(readings) - 0.94), 1 - abs(readings))

    def corner(along):
        return np.where(along.real > 0, box.upper, box.lower)

    def tried(mw):
        np.minimum(least, left := room(judge.readings(mw)), out=least)
        return left

    for kind in np.unique(judge.kinds):
        own, searches = np.flatnonzero(judge.kinds == kind), []
        for turn in (1, -1) if "voltage" in kind else (1, -1, 1j, -1j):
            direction = turn * np.exp(1j * np.angle(values[own]))
            for _ in range(4):  # a current is greatest along its own phasor
                corners = corner(slopes[:, own].T * direction.conj()[:, None])
                reached = values[own] + ((corners - middle) * slopes[:, own].T).sum(axis=1)
                direction = direction if "voltage" in kind else np.exp(1j * np.angle(reached))
            sign = turn if "voltage" in kind else 1
            for k in np.argsort(-sign * abs(reached))[:TRIED]:
                searches.append((tried(corners[k])[own[k]], own[k], sign, corners[k]))
        for _, reading, sign, mw in sorted(searches, key=lambda search: search[0])[:CLIMBED]:
            there, turned = judge.slopes(mw)
            tried(corner(sign * turned[:, reading] * there[reading].conj()))
    return {kind: least[judge.kinds == kind].min() for kind in np.unique(judge.kinds)}


# The first is past 400 ports, so most limits rest on their street's proof alone. Each names a kind of limit that binds.
FOUR_WIRES = {"streets": 12, "houses": 29, "wires": 4, "model": 5}
QUICK = [
    (FOUR_WIRES | {"mv_km": 1.5}, 0.002, "proportional", "street voltage"),
    ({"streets": 5, "houses": 24, "wires": 4, "model": 2, "mv_amps": 25}, 0.002, "total", "upstream current"),
]
SLOW = [
    (FOUR_WIRES | {"mv_km": 1.5}, 0.002, "total", "street voltage"),
    (FOUR_WIRES | {"mv_km": 3, "model": 2}, 0.01, "equal", "street voltage"),
    (FOUR_WIRES | {"mv_amps": 50, "model": 4}, 0.01, "proportional", "upstream current"),
    ({"streets": 10, "houses": 45, "mv_amps": 60}, 0.004, "total", "upstream current"),
    ({"streets": 10, "houses": 45, "mv_km": 5}, 0.0, "total", "street voltage"),
]


@pytest.mark.parametrize(("shape", "import_mw", "rule", "binding"), QUICK + SLOW * IS_LONG_RUN)
def test_no_worst_corner_breaks_a_limit_and_one_comes_near(shape, import_mw, rule, binding, tmp_path):
    box = dr.limits(unbalanced_town(tmp_path, import_mw=import_mw, **shape), fairness=rule)
    room = least_room(TownJudge(town_script(**shape), box.units), box)
    assert box.proof == "discs"
    assert min(room.values()) >= 0
    assert room[binding] < (1e-3 if "voltage" in binding else 0.02)
