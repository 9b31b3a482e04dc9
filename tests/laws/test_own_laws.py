"""Laws that are written in this file, judged by a power flow that is also written here and uses only SciPy."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import dispreg as dr
from dispreg.analyses.regions.formulate import prepare
from dispreg.data.fingerprint import fingerprint, signature
from dispreg.data.signature import agree
from dispreg.optim.model.violations import violations
from dispreg.proofs.relaxations.ports.expansion import expand
from dispreg.proofs.relaxations.ports.quantities import Quantities
from dispreg.proofs.relaxations.ports.remainder import Remainder

LOW, HIGH = 0.92, 1.06
OHM = np.array([[0.62, 0.13, 0.12], [0.13, 0.64, 0.13], [0.12, 0.13, 0.61]]) + 1j * (0.33 + 0.45 * np.eye(3))


@dataclass(frozen=True)
class Exponential(dr.VoltageLaw):
    rate: float

    def share(self, vm):
        return np.exp(self.rate * (vm - 1))

    def slopes(self, low, high):
        return self.rate * self.share(low), self.rate * self.share(high)


class Curve(dr.VoltageLaw):
    """Straight between its points, and flat beyond its ends."""

    def __init__(self, vm, shares):
        self.vm, self.values = np.array(vm), np.array(shares)

    def share(self, vm):
        return np.interp(vm, self.vm, self.values)

    def slopes(self, low, high):
        slopes = np.r_[0, np.diff(self.values) / np.diff(self.vm), 0]
        reached = (low[:, None] <= np.r_[self.vm, np.inf]) & (high[:, None] >= np.r_[-np.inf, self.vm])
        return np.where(reached, slopes, np.inf).min(axis=1), np.where(reached, slopes, -np.inf).max(axis=1)


def constant(vm):
    return 1.0


VOLT_VAR = Curve([0.92, 0.98, 1.02, 1.08], [1, 0, 0, -1])
VOLT_WATT = Curve([1.05, 1.1], [1, 0.2])
# The laws of the load's P and Q, and of the inverter's.
LAWS = {
    "smooth": (Exponential(2.5), Exponential(6), None, None),
    "kinked": (None, None, VOLT_WATT, VOLT_VAR),
    "steep": (None, None, None, Curve([1.02, 1.025], [0, -1])),
}


class Feeder:
    """Source - a - b at 11 kV, with a load at a, an inverter at b, and a new unit at each."""

    def __init__(self, laws, folder=None):
        self.laws, self.phases = [law.share if law else constant for law in laws], 3 if folder else 1
        if folder:
            # The load is on phase 2 and is rated at 6 kV; the inverter is on all phases, and the unit at a on phase 1.
            matrices = (
                "|".join(" ".join(map(str, row[: k + 1])) for k, row in enumerate(m)) for m in (OHM.real, OHM.imag)
            )
            (folder / "two.dss").write_text(
                "new circuit.two basekv=11 pu=1 r1=0 x1=1e-6 r0=0 x0=1e-6\n"
                + "new linecode.open nphases=3 units=km rmatrix=[{}] xmatrix=[{}] cmatrix=[0|0 0|0 0 0]\n".format(
                    *matrices
                )
                + "new line.head bus1=sourcebus bus2=a linecode=open length=3 units=km\n"
                "new line.on bus1=a bus2=b linecode=open length=3 units=km\n"
                "new load.mill bus1=a.2 phases=1 kv=6 kw=500 kvar=150 vminpu=0 vmaxpu=9\n"
                "new generator.pv bus1=b kv=11 kw=1000 kvar=440 vminpu=0 vmaxpu=9\n"
                "set voltagebases=[11]\ncalcvoltagebases\n"
            )
            network, line = dr.read_network(folder / "two.dss"), 3 * OHM / (11**2 / 3)
            self.load, self.per_rated, self.at_a = np.array([0, 1, 0]), 11 / math.sqrt(3) / 6, np.array([1, 0, 0])
        else:
            z, line = 0.012 + 0.011j, np.array([[0.012 + 0.011j]])
            network = dr.Network(
                [dr.Bus(name) for name in ("source", "a", "b")],
                [dr.Branch("source", "a", z.real, z.imag), dr.Branch("a", "b", z.real, z.imag)],
                [dr.Grid(bus="source")],
                loads=[dr.Load("mill", "a", 0.5, 0.15)],
                static_generators=[dr.StaticGenerator("pv", "b", 1.0, 0.44)],
            )
            self.load, self.per_rated, self.at_a = np.ones(1), 1.0, np.ones(1)
        self.impedance = np.kron([[1, 1], [1, 2]], line)
        inverter = network.static_generators[0].replace(p_law=laws[2], q_law=laws[3])
        self.mvar = 0.44 if laws[3] else 0.0
        network = network.replace(
            loads=[network.loads[0].replace(p_law=laws[0], q_law=laws[1])],
            static_generators=[inverter.replace(q_mvar=self.mvar)],
        )
        self.bare = dr.Study(network, limits=dr.Limits(min_vm_pu=LOW, max_vm_pu=HIGH, max_i_ka=math.inf))
        self.study = self.bare.replace(
            renewables=[
                dr.Renewable("roof", "a", capacity_mw=1.5 / self.phases, forecast_mw=0, phases=[1] if folder else None),
                dr.Renewable("farm", "b", capacity_mw=2 if folder else 3.2, forecast_mw=0),
            ]
        )

    def voltages(self, roof, farm):
        """The magnitudes at a and then at b. The path from no power keeps the root finder on course."""
        source = np.tile(np.exp(-2j * np.pi * np.arange(self.phases) / 3), 2)
        load_p, load_q, inverter_p, inverter_q = self.laws

        def mismatch(parts, part):
            u = parts.copy().view(complex)
            a, b = np.split(abs(u), 2)
            drawn = self.load * (0.5 * load_p(self.per_rated * a) + 0.15j * load_q(self.per_rated * a))
            given = (farm + inverter_p(b) + 1j * self.mvar * inverter_q(b)) / self.phases * np.ones(self.phases)
            power = part * np.r_[roof * self.at_a - drawn, given]
            return (source + self.impedance @ (power / u).conj() - u).view(float)

        for steps in (1, 40):
            found = source.view(float)
            for part in np.arange(1, steps + 1) / steps:
                found = optimize.root(mismatch, found, (part,), method="lm", tol=1e-13).x
            if abs(mismatch(found, 1)).max() < 1e-10:
                return abs(found.view(complex))
        raise AssertionError("the judge finds no power flow")

    def excess(self, roof, farm):
        vm = self.voltages(roof, farm)
        return max(vm.max() - HIGH, LOW - vm.min())

    def most_at_b(self, roof=0.0):
        return optimize.brentq(lambda farm: self.excess(roof, farm), 0, 5, xtol=1e-9)


CASES = list(itertools.product(LAWS, ["balanced", "unbalanced"]))


@pytest.fixture(params=CASES, ids="-".join)
def feeder(request, tmp_path_factory):
    law, kind = request.param
    return Feeder(LAWS[law], tmp_path_factory.mktemp("two") if kind == "unbalanced" else None)


def test_flow(feeder):
    names = ["a", "b"] if feeder.phases == 1 else [f"{bus} phase {phase}" for bus in "ab" for phase in (1, 2, 3)]
    for dw in itertools.product([0, 0.4, 1.2], [0, 0.3, 0.7, 3]):
        found = dr.flow(feeder.study, dw).vm_pu
        assert [found[name] for name in names] == pytest.approx(feeder.voltages(*dw), abs=1e-6)


def test_check(feeder):
    most = feeder.most_at_b(0.2)
    assert dr.check(feeder.study, [0.2, 0.999 * most]).verdict == "feasible"
    assert dr.check(feeder.study, [0.2, 1.001 * most]).verdict == "infeasible"


GENTLE = pytest.mark.parametrize("feeder", CASES[:4], indirect=True, ids="-".join)


def test_hosting(feeder):
    found, most = dr.hosting(feeder.bare, ["b"]), feeder.most_at_b()
    assert 0.98 * most < found.lower_mw[0] <= most <= found.upper_mw[0] < 1.02 * most


@GENTLE
def test_limits(feeder):
    box = dr.limits(feeder.study)
    corners = itertools.product(*zip(box.lower, box.upper, strict=True))
    assert -0.012 < max(feeder.excess(*corner) for corner in corners) <= 0


@GENTLE
def test_enclose(feeder):
    found = dr.enclose(feeder.study, gap=0.2)
    assert all(
        feeder.excess(*vertex) <= 0 for part in getattr(found.inner, "parts", [found.inner]) for vertex in part.vertices
    )
    for roof in np.linspace(0, 1 / feeder.phases, 4):
        assert found.outer.contains([roof, feeder.most_at_b(roof)])
    assert found.inner.volume >= 0.8 * found.outer.volume


def test_the_power_flow_is_within_the_remainder(feeder):
    (ports, exact), proven = prepare(feeder.study), 0
    rows = [0, 1] if feeder.phases == 1 else [0, 1, 3, 4, 5]
    for low, high in ([[0, 0], [0.4, 0.6]], [[0.1, 0.9], [0.3, 1.7]], [[0, 0.1], [0.05, 0.2]], [[0.2, 2], [0.3, 2.2]]):
        found, grid = (
            expand(ports, (np.array(low), np.array(high)), 3),
            np.array(list(itertools.product([-1, 0, 1], [-1, -0.4, 0.3, 1]))),
        )
        true = np.array([feeder.voltages(*(found.centre + t * found.half))[rows] for t in grid]).T
        missed, remainder = abs(true - abs(found.u @ found.basis.at(grid))).max(axis=1), Remainder(found)
        for error in (remainder.of_some(), remainder.of_all(true.min(axis=1) - 0.01, true.max(axis=1) + 0.01)):
            if error is not None:
                proven += 1
                assert (missed <= ports.port_gains @ error + 1e-7).all()
                squares, errors = Quantities(found, error).of(
                    exact, exact.variables["v"].columns[feeder.phases :][rows]
                )
                assert (abs(true**2 - squares @ found.basis.at(grid)).max(axis=1) <= errors + 1e-7).all()
    assert proven >= 4


def test_the_exact_model_holds_each_power_flow_and_keeps_the_share_near_the_law():
    feeder = Feeder(LAWS["kinked"])
    ports, exact = prepare(feeder.study)
    flow = ports.equations.power_flow(ports)
    for farm in np.linspace(0, 2.5, 8):
        assert not violations(exact, flow.solve(flow.scheduled([0, farm])), 1e-9)
    # The law is straight from 1.03 to 1.04 p.u.
    narrowed = ports.factors.with_planes(exact.knowing("port_v", 1.03**2, 1.04**2))
    assert np.array(narrowed["factor"].range(*narrowed.known))[:, 1] == pytest.approx([-1 / 3, -1 / 6], abs=1e-6)
    assert dr.region(feeder.study, "soc").contains([0, feeder.most_at_b()])
    assert dr.formulate(feeder.study, None).guarantee == "outer"


def test_check_finds_a_redispatch_that_meets_the_true_law():
    feeder = Feeder(LAWS["kinked"])
    study = feeder.study.replace(generators=[dr.Generator("sink", "b", min_p_mw=-0.5, max_p_mw=0)])
    verdict = dr.check(study, [0, most := feeder.most_at_b() + 0.49])
    assert verdict and feeder.excess(0, most + verdict.dispatch.p_mw["sink"]) < 1e-6
    assert dr.check(study, [0, most + 0.02]).verdict == "infeasible"


def with_law(law):
    study = Feeder(LAWS["smooth"]).study
    return study.replace(network=study.network.replace(loads=[study.network.loads[0].replace(p_law=law)]))


def law_of(share, slopes):
    return type("Mine", (dr.VoltageLaw,), {"share": staticmethod(share), "slopes": staticmethod(slopes)})()


@pytest.mark.parametrize(
    ("share", "slopes", "said"),
    [
        (lambda vm: vm**2, lambda low, high: (2 * low, 1.999 * high), "has the slope"),
        (np.sin, lambda low, high: np.sort(np.cos([low, high]), axis=0) * [[1], [1]] - 1e-3, "has the slope"),
        (
            lambda vm: (vm - 1) ** 3,
            lambda low, high: np.sort(3 * (np.array([low, high]) - 1) ** 2, axis=0),
            "has the slope",
        ),
        (lambda vm: 1.0 * (vm > 1.05), lambda low, high: (0, 0), "from 1.049"),
        (lambda vm: np.sqrt(vm - 0.5), lambda low, high: (0, 1e9), "has the share nan"),
        (lambda vm: vm, lambda low, high: (np.nan, 1), "gives the slopes nan"),
        (lambda vm: vm[:3], lambda low, high: (1, 1), "returned the shape"),
        (lambda vm: 1j * vm, lambda low, high: (1, 1), "not real numbers"),
        (lambda vm: max(vm, 1), lambda low, high: (0, 1), "fails with ValueError"),
        (lambda vm: vm, lambda low, high: 1, "fails with TypeError"),
    ],
)
def test_a_bad_law_is_refused(share, slopes, said):
    with pytest.raises(dr.InputError, match=f"load mill: p_law: Mine .*{said}"):
        dr.flow(with_law(law_of(share, slopes)))


def test_loose_slopes_are_enough():
    study = with_law(law_of(Exponential(2.5).share, lambda low, high: (0, 2.5 * np.exp(2.5 * (high - 1)))))
    assert dr.flow(study).vm_pu["a"] == pytest.approx(Feeder(LAWS["smooth"]).voltages(0, 0)[0])
    found = dr.enclose(study)
    assert found.inner.volume > 0.9 * found.outer.volume


def test_what_cannot_follow_a_law_says_so(tmp_path):
    feeder = Feeder(LAWS["kinked"], tmp_path)
    dispatch = dr.flow(feeder.study)
    with pytest.raises(dr.InputError, match=r"pv: p_law: Curve .* OpenDSS"):
        dr.to_opendss(tmp_path / "two.dss", feeder.study, dispatch)
    with pytest.raises(dr.InputError, match=r"pv: q_law: Curve .* pandapower"):
        dr.to_pandapower(None, feeder.study, dispatch)
    with pytest.raises(dr.InputError, match="pv, which has a voltage law"):
        dr.flow(feeder.bare.replace(renewables=[dr.RenewableGroup("all", names=["pv"])]))
    with pytest.raises(dr.InputError, match="VoltageLaw"):
        with_law(Curve)


def test_a_study_is_known_by_what_its_laws_do():
    laws = [None, Exponential(2), Curve([1, 1.05], [1, 0]), Curve([1, 1.0501], [1, 0])]
    laws += [law_of(lambda vm, k=k: vm**k, None) for k in (1, 2)]
    for one, other in itertools.combinations(map(with_law, laws), 2):
        assert fingerprint(one) != fingerprint(other)
        assert not agree(signature(one), signature(other))
    assert fingerprint(with_law(laws[2])) == fingerprint(with_law(Curve([1, 1.05], [1, 0])))


def test_a_sweeps_workers_get_the_law():
    study = with_law(law_of(lambda vm: 1 + 4 * (vm - 1), lambda low, high: (4, 4)))
    steps = pd.DataFrame({"mill.p_mw": [0.5, 2.0]})
    volumes = dr.sweep(study, steps, workers=2)["inner_volume"].values
    assert volumes[0] == pytest.approx(dr.enclose(study).inner.volume) != volumes[1]
