import pickle

import pytest

import dispreg as dr
from readers.samples import faults, fingerprint, saved
from readers.scripts import (
    BASES,
    REGULATOR,
    SOLVE,
    THREE_WINDINGS,
    TIE,
    TRUNK,
    UNEARTHED,
    assert_reproduces,
    read,
    script,
)

LOAD = "new load.x bus1=b kv=13.2 kw=500 kvar=200 "
FEEDERS = {
    "plain": "",
    **{
        f"load model {model}": f"{LOAD} model={model} cvrwatts=0.7 cvrvars=2.6\nset loadmult=0.8"
        for model in range(2, 8)
    },
    "zip": LOAD + "conn=delta model=8 zipv=[0.2 0.5 0.3 1.2 -0.5 0.3 0.1]",
    "growth": LOAD + "status=fixed\nset year=4 %growth=5 loadmult=1.1",
    "two phases": "new load.x bus1=b.3.1 phases=2 kv=12.47 kw=300\nnew load.y bus1=b.1.2.3 phases=2 conn=delta kw=99",
    "regulator": REGULATOR,
    "capacitor control": "new capacitor.c bus1=b kv=12.47 kvar=600\n"
    "new capcontrol.c capacitor=c element=line.l2 type=voltage ptratio=60 onsetting=100 offsetting=110",
    "delta capacitor and reactor": "new capacitor.c bus1=b conn=delta kvar=300\nnew reactor.r bus1=a kvar=100",
    "loop": TIE,
    "switch": "new line.s bus1=b bus2=c switch=yes r1=1e-4 r0=1e-4 x1=0 x0=0\nnew load.c bus1=c kw=50",
    "open at one end": TIE + "edit line.tie c1=900 c0=900\nopen line.tie 2",
    "one open conductor": TIE + "open line.tie 2 1",
    "earth rod": "new line.rod phases=1 bus1=b.4 bus2=rod.4 normamps=50\nnew reactor.rod phases=1 bus1=rod.4 r=3 x=0\n"
    "new load.x bus1=b.1.4 phases=1 kv=7.2 kw=20",
    "dead lateral": "new line.x bus1=b bus2=c\nopen line.x 1 2\nnew line.y phases=1 bus1=c.2 bus2=e.2 normamps=90\n"
    "new load.e bus1=e.2 phases=1 kv=7.2 kw=20",
    "autotransformer": "new autotrans.t buses=[b c] kvs=[12.47 4.16] conns=[s w] kvas=[900 900]\n"
    "new load.c bus1=c.1 phases=1 kv=2.4 kw=100",
    "crossed phases": "new line.x phases=1 bus1=b.3 bus2=c.1 r1=1 x1=1\nnew load.c bus1=c.1 phases=1 kv=7.2 kw=80",
    "unearthed": UNEARTHED,
    "three windings": THREE_WINDINGS,
    "centre tap": "new transformer.ct phases=1 windings=3 buses=[b.1 h.1.0 h.0.2] kvs=[7.2 0.12 0.12] kvas=[50 50 50]\n"
    "new load.h1 bus1=h.1 phases=1 kv=0.12 kw=9\nnew load.h2 bus1=h.1.2 phases=1 kv=0.24 kw=14 model=5",
    "neutral": "new transformer.t buses=[b n.1.2.3.4] conns=[delta wye] kvs=[12.47 0.48] kvas=[300 300] rneut=0.5\n"
    "new line.n phases=4 bus1=n.1.2.3.4 bus2=e.1.2.3.4 r1=0.03 x1=0.01 r0=0.05 x0=0.04 c1=0 c0=0\n"
    "new load.e bus1=e.2.4 phases=1 kv=0.277 kw=40",
    "floating star of impedances": "new load.x bus1=b.1.2.3.5 kv=12 kw=300 model=2",
    "second source": "new vsource.other bus1=b basekv=12.47 pu=1 angle=14 mvasc3=50 mvasc1=50",
    "generators": "new pvsystem.pv bus1=b.1 phases=1 kv=7.2 kva=300 pmpp=250 pf=0.95\n"
    "new generator.g bus1=a conn=delta kw=200 kvar=-50\nnew storage.s bus1=b kwrated=100 state=discharging",
}


@pytest.mark.parametrize("name", FEEDERS)
def test_the_power_flow_is_that_of_opendss(tmp_path, name):
    network = read(path := script(tmp_path, FEEDERS[name]))
    found = dr.flow(network)
    assert found.load_mw == pytest.approx(assert_reproduces(path.read_text() + SOLVE, network, found), rel=1e-6)


def test_three_single_phase_sources_are_one_substation_whose_voltage_a_study_sets(tmp_path):
    def text(factor):
        head = f"new circuit.x bus1=src.1 phases=1 basekv=7.2 pu={factor}\n"
        head += f"new vsource.b bus1=src.2 phases=1 basekv=7.2 pu={1.01 * factor} angle=-121\n"
        head += f"new vsource.c bus1=src.3 phases=1 basekv=7.2 pu={0.99 * factor} angle=119\n"
        return head + TRUNK.split("\n", 2)[2] + BASES

    network = read(saved(tmp_path, text(1), "master.txt"))
    [grid] = network.grids
    assert_reproduces(text(1.04) + SOLVE, network, dr.flow(dr.Study(network, grid=dr.Grid(vm_pu=1.04 * grid.vm_pu))))


@pytest.mark.parametrize(
    ("more", "ends", "close", "command"),
    [
        (TIE, ("a", "B"), False, "disable line.l2"),
        (TIE + "disable line.tie", ("src", "b"), True, "enable line.tie"),
        (TIE + "open line.tie 1", ("src", "b"), True, "close line.tie 1"),
        ("new line.c bus1=b bus2=c enabled=no\nnew load.c bus1=c kw=70", ("b", "c"), True, "enable line.c"),
        (
            "new line.c bus1=b bus2=c enabled=no\nnew transformer.t buses=[c d] kvs=[12.47 0.48]\n"
            "new load.d bus1=d kv=0.48",
            ("b", "c"),
            True,
            "enable line.c",
        ),
        (THREE_WINDINGS, ("n", "Transformer.three windings"), False, "open transformer.three 3"),
    ],
)
def test_a_study_switches_as_opendss_does(tmp_path, more, ends, close, command):
    path = script(tmp_path, more)
    study = dr.Study(read(path), branches=[dr.BranchLimits(*ends, in_service=close)])
    assert_reproduces(f"{path.read_text()}{command}{SOLVE}", study.operated.network, dr.flow(study))


def test_only_a_stated_rating_is_a_limit(tmp_path):
    more = (
        "new linecode.rated normamps=400\nnew line.l3 bus1=b bus2=c linecode=rated\nnew line.l4 like=l3 bus1=c bus2=d\n"
    )
    more += "new transformer.t buses=[d e] kvs=[12.47 4.16] kvas=[500 500]\nnew transformer.u buses=[d f]"
    network = read(script(tmp_path, more))
    ratings = {branch.name: branch.max_i_ka for branch in network.branches}
    lines = {"Line.l1": 0.3, "Line.l2": None, "Line.l3": 0.4, "Line.l4": 0.4}
    assert ratings == lines | {"Transformer.t": pytest.approx(0.55 / 12.47 / 3**0.5), "Transformer.u": None}
    assert any("no limit: Line.l2, Transformer.u" in note for note in network.notes)


def test_a_rating_may_be_stated_as_a_share_of_the_emergency_one(tmp_path):
    network = read(script(tmp_path, "batchedit line..* emergamps=500\nset %normal=50\n"))
    assert [branch.max_i_ka for branch in network.branches] == [0.25, 0.25]


@pytest.mark.parametrize(
    ("limit", "broken"),
    [
        ({"branches": [dr.BranchLimits("SRC", "A", max_i_ka=0.07)]}, "current on Line.l1 phase 2"),
        ({"branches": [dr.BranchLimits("src", "a", max_s_mva=1.5)]}, "rating of Line.l1 phase 2"),
        ({"limits": dr.Limits(min_vm_pu=0.972)}, "lower voltage at bus b phase 2"),
    ],
)
def test_a_studys_limit_holds_in_each_phase(tmp_path, limit, broken):
    network = read(script(tmp_path))
    assert dr.check(dr.Study(network))
    assert {conflict.name for conflict in dr.check(dr.Study(network, **limit)).conflicts} == {broken}


@pytest.mark.parametrize(
    ("more", "said"),
    [
        (LOAD + "vminpu=0.99", r"load x into an impedance.* 1\.8 MW and not 1\.7"),
        ("new line.x phases=1 bus1=b.1 bus2=c.1\nnew load.c bus1=c kw=30", "part of load c that is on a phase with no"),
        ("new line.x phases=1 bus1=b.1 bus2=c.4", "Node c.4 is live"),
        ("new generator.g bus1=b kw=3000 model=2", "differs from OpenDSS's by up to"),
        ("new load.town kw=5", "load.town is defined twice"),
        ("new load.c bus1=nowhere", "Bus nowhere has no supply"),
        (
            "new pvsystem.pv bus1=b\nnew xycurve.c npts=2 xarray=[0.5 1.5] yarray=[0 0]\nnew invcontrol.i vvc_curve1=c",
            "InvControl.i acts in the snapshot only",
        ),
    ],
)
def test_what_differs_from_opendss_is_warned_of(tmp_path, more, said):
    with pytest.warns(dr.DispregWarning, match=said):
        assert dr.flow(dr.read_network(script(tmp_path, more))).loss_mw > 0


def test_an_overload_is_not_taken_for_a_dead_phase(tmp_path):
    assert len(read(script(tmp_path, "new load.x bus1=b kw=1e9")).loads) == 3


def test_frozen_controls_are_named_in_each_result(tmp_path):
    assert any("Regulators are frozen" in note for note in dr.flow(read(script(tmp_path, REGULATOR))).notes)


@pytest.mark.parametrize(
    ("bases", "said", "kv"),
    [("calcv", "sets no voltage bases", 4.16), ("set voltagebases=[12.47 4.8]\ncalcv", "look wrong", 4.16)],
)
def test_missing_or_wrong_bases_are_noticed_and_can_be_stated(tmp_path, bases, said, kv):
    path = script(tmp_path, UNEARTHED + REGULATOR, bases=bases)
    with pytest.warns(dr.DispregWarning, match=said):
        network = dr.read_network(path)
    assert network.buses[network.position["d"]].vn_kv == kv
    stated = read(path, voltage_bases_kv=[12.47, 4])
    assert {bus.vn_kv for bus in stated.buses} == {12.47, 4}
    assert not any("bases" in note for note in stated.notes)


@pytest.mark.parametrize(
    ("more", "said"),
    [("new isource.i bus1=b amps=5", "Isource.i"), ("new load.x bus1=b.1.2.3.5 kw=30", "star point")],
)
def test_what_is_not_modelled_is_refused(tmp_path, more, said):
    assert said in str(faults(read, script(tmp_path, more))[0])


@pytest.mark.parametrize(("bus", "said"), [("r", "has no phase 2"), ("d", "nothing at bus d is earthed")])
def test_a_unit_needs_phases_that_can_carry_it(tmp_path, bus, said):
    network, unit = read(script(tmp_path, UNEARTHED + REGULATOR)), {"capacity_mw": 1, "forecast_mw": 0, "phases": [2]}
    [fault] = faults(lambda: dr.flow(dr.Study(network, renewables=[dr.Renewable("PV", bus, **unit)])))
    assert said in fault.problem


def test_the_network_is_plain_data_whose_fingerprint_follows_the_phases(tmp_path):
    network = read(script(tmp_path))
    copy = pickle.loads(pickle.dumps(network))
    assert (copy, copy.position["B"]) == (network, network.position["b"])
    changes = ("", "edit load.farm bus1=a.3", "edit line.l1 x0=2", "edit load.farm model=2", "vsource.source.mvasc1=50")
    prints = [fingerprint(dr.Study(read(script(tmp_path, more)))) for more in changes]
    assert len(set(prints)) == len(changes)
    assert prints[0] == fingerprint(dr.Study(network))
