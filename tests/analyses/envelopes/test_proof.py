"""Each step of the proof against OpenDSS. The search for a box would hide a faulty bound, so it is left out."""

import numpy as np
import pytest

from analyses.envelopes.opendss_judge import WEAK, OpenDSSJudge, one_phase, probes
from dispreg.analyses.envelopes.cases import Cases
from dispreg.analyses.envelopes.discs import PortEquations
from dispreg.analyses.envelopes.expansion import Quantity, expand
from dispreg.analyses.envelopes.monitored import AT_LEAST, Monitored
from dispreg.analyses.envelopes.tightening import Enclosed, is_excluded
from dispreg.analyses.envelopes.worst_case import WorstCases
from dispreg.equations.ports.build import circuit_of
from dispreg.relaxations.base import Unprovable
from dispreg.solvers.deadline import Deadline

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::dispreg.DispregWarning")

AGREED = 2e-7  # between OpenDSS and the circuit
BOXES = {
    "weak": (WEAK, -0.002, 0.007),
    "mild": (WEAK, -0.001, 0.002),
    "one phase": (one_phase(), -0.018, 0.0),
    "a load that rises steeply": (one_phase("kw=3 model=4 cvrwatts=4"), 0.0, 0.006),
    "a load that falls": (one_phase("kw=5 model=4 cvrwatts=-1.5"), -0.006, 0.0),
}


class JudgedBox:
    def __init__(self, script, low, high, folder):
        self.judge = OpenDSSJudge(script, folder)
        study = self.judge.study
        circuit = circuit_of(study)
        self.equations, self.monitored = PortEquations(circuit, circuit.ports.fixed), Monitored(circuit, study)
        self.lower, self.upper = np.outer([low, high], np.ones(len(study.units)))
        self.points = probes(self.lower, self.upper)
        known, first = self.judge.readings(self.lower), {}
        for number, name in enumerate(self.monitored.names):
            if name.split(" at " if " at " in name else " on ")[1] in known:
                first.setdefault(name, number)
        self.limits, self._titles = (
            np.array(list(first.values())),
            [n.replace(" on ", " at ").split(" at ")[1] for n in first],
        )
        self.y = np.array([self.read(point) for point in self.points])
        self.sign = self.monitored.kind[self.limits]
        self.half = (self.upper - self.lower)[:, None] / 2
        self.discs = self.equations.discs(self.lower[:, None] + self.half, self.half, self.equations.unloaded)
        self.quantity = Quantity(self.monitored.factors(self.limits), self.discs)

    def read(self, point):
        found = self.judge.readings(point)
        return np.array([found[title] for title in self._titles])

    def only(self, place, share):
        """Leaves one limit, beyond its worst sampled value by a share of its range. Returns that range."""
        values = self.sign[place] * abs(self.y[:, place])
        self.monitored.bound[:] = 1e3
        self.monitored.bound[self.limits[place]] = values.max() + share * np.ptp(values)
        return np.ptp(values)


@pytest.fixture(scope="module", params=BOXES)
def box(request, tmp_path_factory):
    return JudgedBox(*BOXES[request.param], tmp_path_factory.mktemp("feeder"))


def test_the_discs_hold_every_power_flow(box):
    assert box.equations.contracts(box.discs)
    assert (abs(box.y - box.quantity.centre) <= box.quantity.radius + AGREED).all()


@pytest.mark.parametrize("direction", [1, 1j, -1, -1j])
def test_the_expansion_bounds_every_value(box, direction):
    each = np.ones(len(box.limits))
    found = expand(box.equations, box.discs, box.quantity, direction * each, 0 * each, box.half)
    assert ((box.y / direction).real <= found.linear + found.error + AGREED).all()


def test_every_slope_is_within_its_spread(box):
    y, step = box.quantity, 1e-6
    direction = np.exp(1j * np.angle(y.centre))
    turn = abs(np.angle(box.y / direction)).max(axis=0)
    found = expand(box.equations, box.discs, y, direction, turn, box.half)
    for point in box.points[[0, 1, 2 ** len(box.lower) - 1, -1]]:
        at = abs(box.read(point))
        slopes = np.array([abs(box.read(point + step * axis)) - at for axis in np.eye(len(point))]) / step
        assert (abs(slopes - found.slope) <= found.spread + 1e-3 * found.influence.max(axis=0)).all()


def test_a_limit_is_proven_just_above_its_worst_value_and_never_below(box, monkeypatch):
    monkeypatch.setattr(WorstCases, "is_hopeful", True)

    def is_proven(place, share):
        slack = np.full(len(box.monitored), box.only(place, share))
        return WorstCases(box.equations, box.monitored, slack, box.lower, box.upper).is_safe(Deadline())

    places = range(0, len(box.limits), 1 + len(box.limits) // 10)
    assert [place for place in places if is_proven(place, -1e-3)] == []
    assert [place for place in places if not is_proven(place, 0.05)] == []


@pytest.mark.parametrize("end", [0, 1])
def test_tightening_bounds_every_value_from_either_end(box, end):
    (constant, rows), discs = box.monitored.factors(box.limits)[0], box.discs
    corner, other = np.roll([box.lower, box.upper], end, axis=0)[..., None]
    enclosed = Enclosed(box.equations, corner, other - corner, discs.u, discs.swing * abs(discs.u))
    for direction in (1, 1j, -1, -1j):
        greatest = enclosed.greatest(enclosed.adjoints(rows / direction))
        assert (((box.y - constant) / direction).real <= greatest + AGREED).all()


def test_tightening_excludes_no_limit_that_is_broken(box):
    excluded = 0
    for place in np.flatnonzero(box.quantity.radius < 0.5 * abs(box.quantity.centre))[::2]:
        y, limit = box.quantity, box.limits[[place]]
        # The sector is wider than it need be, and lies to one side.
        angle, turn = np.angle(y.centre[[place]]) + 0.2, np.arcsin(y.radius / abs(y.centre))[[place]] + 0.2
        case = Cases(limit, box.lower[:, None], box.upper[:, None], angle, turn, turn)
        guess = np.full(box.half.shape, -1.0 if box.sign[place] == AT_LEAST else 1.0)
        box.only(place, -1e-3)
        assert not is_excluded(box.equations, box.monitored, case, guess, box.discs.u)
        box.only(place, 0.05)
        excluded += is_excluded(box.equations, box.monitored, case, guess, box.discs.u)
    assert excluded


def test_a_box_beyond_voltage_collapse_is_refused(tmp_path):
    """The line carries at most V² / 4R, or 27.6 kW."""
    box = JudgedBox(one_phase(), -0.001, 0.0, tmp_path)
    with pytest.raises(Unprovable):
        WorstCases(box.equations, box.monitored, box.monitored.bound, np.array([-0.028]), np.zeros(1))
