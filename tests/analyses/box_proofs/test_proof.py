"""Each step of the proof against OpenDSS. The search for a box would hide a faulty bound, so it is left out."""

import numpy as np
import pytest

from analyses.box_proofs.opendss_judge import WEAK, OpenDSSJudge, one_phase, probes
from dispreg.analyses.box_proofs import box_proof, streets
from dispreg.analyses.box_proofs.box_proof import BoxProof
from dispreg.analyses.box_proofs.cases import WorstCaseBoxes
from dispreg.analyses.box_proofs.expansion import Quantity, expand
from dispreg.analyses.box_proofs.parts import Parts
from dispreg.analyses.box_proofs.street_search import UPSTREAM
from dispreg.analyses.box_proofs.tightening import Enclosed, is_excluded
from dispreg.optim.model.convexity import Unprovable
from dispreg.optim.solvers.deadline import Deadline
from dispreg.physics.ports.build import circuit_of
from dispreg.physics.ports.limit_table import LimitTable

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::dispreg.DispregWarning")

AGREED = 2e-7  # between OpenDSS and the circuit
BOXES = {
    "weak": (WEAK, -0.002, 0.007),
    "mild": (WEAK, -0.001, 0.002),
    "a street": (WEAK, -0.001, 0.003, "b2"),
    "one phase": (one_phase(), -0.018, 0.0),
    "a load that rises steeply": (one_phase("kw=3 model=4 cvrwatts=4"), 0.0, 0.006),
    "a load that falls": (one_phase("kw=5 model=4 cvrwatts=-1.5"), -0.006, 0.0),
}


class JudgedBox:
    """With a ``street``, that bus is torn off, and its limits are proven with the rest as a disturbance."""

    def __init__(self, script, low, high, street=None, *, folder):
        self.judge = OpenDSSJudge(script, folder)
        study = self.judge.study
        circuit = circuit_of(study)
        table = LimitTable.of(circuit, study)
        with pytest.MonkeyPatch.context() as patch:
            torn = np.array([0 if street and street in label else UPSTREAM for label in circuit.labels])
            patch.setattr(streets, "street_of_each_unknown", lambda *_: torn)
            self.parts = Parts(circuit, table, circuit.ports.fixed)
        self.lower, self.upper = np.outer([low, high], np.ones(len(study.units)))
        centre, half, whole = (self.upper + self.lower) / 2, (self.upper - self.lower) / 2, self.parts.equations
        discs = whole.discs(centre[:, None], half[:, None], whole.unloaded[:, None])
        self.part, own = (
            next(self.parts.streets(discs, half)) if street else (self.parts.whole(discs.u), range(len(table)))
        )
        self.equations, self.bound, self.points = (
            self.part.equations,
            self.parts.limits.bound,
            probes(self.lower, self.upper),
        )
        known, first = self.judge.readings(self.lower), {}
        for number in own:
            name = table.limit(number).name
            if (title := name.replace(" on ", " at ").split(" at ")[1]) in known:
                first.setdefault(name, (number, title))
        numbers, self._titles = zip(*first.values(), strict=True)
        self.limits = np.array(numbers)
        self.y = np.array([self.read(point) for point in self.points])
        self.sign, self.half = self.parts.limits.sign[self.limits], self.part.own(half)
        self.discs = self.equations.discs(self.part.own(centre), self.half, self.part.start)
        self.factors = self.part.gains(self.limits).factors(self.limits)
        self.quantity = Quantity(self.factors, self.discs)

    def read(self, point):
        found = self.judge.readings(point)
        return np.array([found[title] for title in self._titles])

    def only(self, place, share):
        """Leaves one limit, beyond its worst sampled value by a share of its range. Returns that range."""
        values = self.sign[place] * abs(self.y[:, place])
        self.bound[:] = 1e3
        self.bound[self.limits[place]] = values.max() + share * np.ptp(values)
        return np.ptp(values)


@pytest.fixture(scope="module", params=BOXES)
def box(request, tmp_path_factory):
    return JudgedBox(*BOXES[request.param], folder=tmp_path_factory.mktemp("feeder"))


def test_the_discs_hold_every_power_flow(box):
    assert box.equations.contracts(box.discs)
    assert (abs(box.y - box.quantity.centre) <= box.quantity.radius + AGREED).all()


@pytest.mark.parametrize("direction", [1, 1j, -1, -1j])
def test_the_expansion_bounds_every_value(box, direction):
    each = np.ones(len(box.limits))
    found = expand(box.equations, box.discs, box.quantity, direction * each, 0 * each, box.half)
    assert ((box.y / direction).real <= found.linear + found.error + AGREED).all()


def test_every_slope_is_within_its_error(box):
    """A street's own units also move the disturbance, which its slopes leave out, so it is judged on the whole."""
    whole, half, step = box.parts.equations, (box.upper - box.lower)[:, None] / 2, 1e-6
    discs = whole.discs(box.lower[:, None] + half, half, whole.unloaded[:, None])
    y = Quantity(box.parts.whole(discs.u).gains(box.limits).factors(box.limits), discs)
    direction = np.exp(1j * np.angle(y.centre))
    turn = abs(np.angle(box.y / direction)).max(axis=0)
    found = expand(whole, discs, y, direction, turn, half)
    for point in box.points[[0, 1, 2 ** len(box.lower) - 1, -1]]:
        at = abs(box.read(point))
        slopes = np.array([abs(box.read(point + step * axis)) - at for axis in np.eye(len(point))]) / step
        assert (abs(slopes - found.slope) <= found.slope_error + 1e-3 * found.influence.max(axis=0)).all()


def test_a_limit_is_proven_just_above_its_worst_value_and_never_below(box, monkeypatch):
    monkeypatch.setattr(box_proof, "_CLOSE", 0)  # so that a street's verdict stands

    def is_proven(place, share):
        slack = np.full(len(box.bound), box.only(place, share))
        proof = BoxProof(box.parts, slack, (box.lower, box.upper), Deadline())
        proof.is_hopeful = True  # so that only the bounds decide
        return proof.is_safe(Deadline())

    places = range(0, len(box.limits), 1 + len(box.limits) // 10)
    assert [place for place in places if is_proven(place, -1e-3)] == []
    assert [place for place in places if not is_proven(place, 0.15 if box.part.others else 0.05)] == []


@pytest.mark.parametrize("end", [0, 1])
def test_tightening_bounds_every_value_from_either_end(box, end):
    (constant, rows), discs = box.factors[0], box.discs
    corner, other = np.roll([box.part.own(box.lower), box.part.own(box.upper)], end, axis=0)
    enclosed = Enclosed(box.equations, corner, other - corner, discs.u, discs.radius * abs(discs.u))
    for direction in (1, 1j, -1, -1j):
        adjoints = enclosed.adjoints(rows / direction)
        greatest = enclosed.greatest(adjoints)
        if box.part.others:
            greatest += sum(box.part.others.reach(enclosed.slopes(adjoints)))
        assert (((box.y - constant) / direction).real <= greatest + AGREED).all()


def test_tightening_excludes_no_limit_that_is_broken(box):
    excluded = 0
    for place in np.flatnonzero(box.quantity.radius < 0.5 * abs(box.quantity.centre))[::2]:
        y, limit = box.quantity, box.limits[[place]]
        # The sector is wider than it need be, and lies to one side.
        angle, turn = np.angle(y.centre[[place]]) + 0.2, np.arcsin(y.radius / abs(y.centre))[[place]] + 0.2
        case = WorstCaseBoxes(limit, box.part.own(box.lower), box.part.own(box.upper), angle, turn, turn)
        guess = np.full(box.half.shape, float(box.sign[place]))
        box.only(place, -1e-3)
        assert not is_excluded(box.part, case, guess, box.discs.u)
        box.only(place, 0.15 if box.part.others else 0.05)
        excluded += is_excluded(box.part, case, guess, box.discs.u)
    assert excluded


def test_a_box_beyond_voltage_collapse_is_refused(tmp_path):
    """The line carries at most V² / 4R, or 27.6 kW."""
    box = JudgedBox(one_phase(), -0.001, 0.0, folder=tmp_path)
    with pytest.raises(Unprovable):
        BoxProof(box.parts, box.bound, (np.array([-0.028]), np.zeros(1)), Deadline())
