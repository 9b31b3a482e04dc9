"""Unbalanced feeders, judged by OpenDSS's own power flow."""

import numpy as np
import pytest
from dss import DSS

import dispreg as dr
from analyses.hosting.judges import assert_brackets, line

ANY_VOLTAGE = "vminpu=0 vlowpu=0 vmaxpu=9"
SCRIPT = f"""
new circuit.hamlet basekv=11 pu=1.02 mvasc3=80 mvasc1=80
new transformer.t buses=[sourcebus board] conns=[delta wye] kvs=[11 0.4] kvas=[900 900] xhl=5
new linecode.c nphases=3 r1=0.3 x1=0.1 r0=1.1 x0=0.4 c1=0 c0=0 units=km normamps=180
new line.a bus1=board bus2=mill linecode=c length=0.25 units=km
new line.b bus1=mill bus2=farm linecode=c length=0.3 units=km
new line.c bus1=mill.2 bus2=barn.2 phases=1 r1=0.1 x1=0.02 r0=0.1 x0=0.02 c1=0 c0=0 normamps=90
new load.motor bus1=mill conn=delta kv=0.4 kw=25 pf=0.85 {ANY_VOLTAGE}
new load.house bus1=farm.1 phases=1 kv=0.23 kw=9 pf=0.95 model=5 {ANY_VOLTAGE}
new load.heater bus1=barn.2 phases=1 kv=0.23 kw=4 pf=1 model=2 {ANY_VOLTAGE}
set voltagebases=[11 0.4]
calcvoltagebases
"""


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    path = tmp_path_factory.mktemp("hamlet") / "hamlet.dss"
    path.write_text(SCRIPT)
    return dr.read_network(path)


def is_safe(engine, bus, phases, kw, script=SCRIPT, kv=0.23):
    engine.Text.Commands(f"clear\n{script}")
    for phase in phases:
        engine.Text.Command = (
            f"new load.n{phase} bus1={bus}.{phase} phases=1 kv={kv} kw={kw / len(phases)} kvar=0 {ANY_VOLTAGE}"
        )
    engine.Text.Commands("set tolerance=1e-9 maxiterations=200\nsolve")
    circuit = engine.ActiveCircuit
    assert circuit.Solution.Converged
    vm = circuit.AllBusVmagPu[3:]
    overloaded = any(max(circuit.ActiveCktElement.CurrentsMagAng[::2]) > one.NormAmps for one in circuit.Lines)
    return vm.min() >= 0.9 and vm.max() <= 1.1 and not overloaded


@pytest.mark.parametrize(("direction", "phases"), [("generation", None), ("generation", [2]), ("load", [1, 3])])
def test_opendss_agrees_at_the_ends_and_between(network, direction, phases):
    buses, engine = ["mill", "FARM", *["barn"] * (direction != "load")], DSS.NewContext()
    found, random = dr.hosting(network, buses, direction=direction, phases=phases), np.random.default_rng(0)
    assert (found.upper_mw <= 1.01 * found.lower_mw).all()
    assert all("phase" in limit for limit in found.limits)
    for bus, lower, upper in zip(found.buses, found.lower_mw, found.upper_mw, strict=True):
        own, sign = phases or ([2] if bus == "barn" else [1, 2, 3]), 1e3 if direction == "load" else -1e3
        verdicts = [is_safe(engine, bus, own, sign * mw) for mw in (random.uniform(0, lower), lower, upper)]
        assert verdicts == [True, True, False]
    assert any("as between two phases" in note for note in found.notes)


def test_a_bus_without_the_phase_is_left_out_or_refused(network):
    found = dr.hosting(network, phases=[1], time_limit=0)
    assert ("barn" in found.buses, "farm" in found.buses) == (False, True)
    assert any(note.startswith("Bus barn is left out") for note in found.notes)
    with pytest.raises(dr.InputError, match="has no phase 1"):
        dr.hosting(network, "barn", phases=[1])
    with pytest.raises(dr.InputError, match="the network is balanced"):
        dr.hosting(line(), phases=[1])


def test_the_relaxations_give_the_same_capacity(network):
    circuit, relaxed = (dr.hosting(network, "farm", phases=[2], relaxation=one) for one in (None, "tight"))
    assert max(circuit.lower_mw, relaxed.lower_mw) <= min(circuit.upper_mw, relaxed.upper_mw)
    assert relaxed.upper_mw <= 1.01 * relaxed.lower_mw


def test_where_the_phases_are_strongly_coupled_the_upper_end_says_what_it_assumes(tmp_path):
    script = SCRIPT.replace("r0=1.1 x0=0.4", "r0=0.3 x0=4").replace("kw=9", "kw=2").replace("kw=4", "kw=1")
    (tmp_path / "coupled.dss").write_text(script)
    found, engine = dr.hosting(dr.read_network(tmp_path / "coupled.dss"), "farm", time_limit=0), DSS.NewContext()
    ends = found.lower_mw[0], found.upper_mw[0]
    assert [is_safe(engine, "farm", [1, 2, 3], -1e3 * mw, script) for mw in ends] == [True, False]
    assert ends[1] <= 1.01 * ends[0]
    assert [one.kind for one in found.assumptions] == ["ordinary_solution"]
    strict = dr.hosting(dr.read_network(tmp_path / "coupled.dss"), "farm", time_limit=0, strict=True)
    assert (strict.assumptions, strict.lower_mw[0]) == ((), ends[0])
    assert strict.upper_mw[0] > ends[1]


def test_a_long_feeder_with_loads_that_follow_the_voltage_is_closed(tmp_path):
    """Bounding the loads' slopes gives a loop gain above 1 here, so they must be linearised."""
    script = "new circuit.long basekv=11 pu=1.05 mvasc3=90 mvasc1=90\n"
    for k, before in enumerate(["sourcebus", "b0", "b1", "b2"]):
        script += f"new line.l{k} bus1={before} bus2=b{k} r1=0.4 x1=1.3 r0=1.5 x0=5 c1=0 c0=0 normamps=900\n"
        script += f"new capacitor.c{k} bus1=b{k} kv=11 kvar=1100\n"
        script += f"new load.d{k} bus1=b{k} kv=11 kw=1100 pf=0.8 model=4 cvrwatts=0.7 cvrvars=3.5 {ANY_VOLTAGE}\n"
    script += "set voltagebases=[11]\ncalcvoltagebases\n"
    (tmp_path / "long.dss").write_text(script)
    found, engine = dr.hosting(dr.read_network(tmp_path / "long.dss"), ["b1", "b3"], time_limit=0), DSS.NewContext()
    assert (found.upper_mw <= 1.01 * found.lower_mw).all()
    for bus, *ends in zip(found.buses, found.lower_mw, found.upper_mw, strict=True):
        assert [is_safe(engine, bus, [1, 2, 3], -1e3 * mw, script, 6.35) for mw in ends] == [True, False]


def test_the_angle_may_pass_thirty_degrees(tmp_path):
    """Behind r + jx from 1 p.u., a bus at v that injects P has v⁴ - (1 + 2 r P) v² + |z|² P² = 0."""
    script = "new circuit.weak basekv=10 r1=1 x1=5 r0=1 x0=5\nnew line.l bus1=sourcebus bus2=end r1=1 x1=5 r0=1 x0=5 "
    (tmp_path / "weak.dss").write_text(script + "c1=0 c0=0\nset voltagebases=[10]\ncalcvoltagebases\n")
    mw = max(np.roots([0.02**2 + 0.1**2, -2 * 0.02 * 0.81, 0.81**2 - 0.81]))
    assert np.degrees(np.arcsin(0.1 * mw / 0.9)) > 35
    found = dr.hosting(dr.read_network(tmp_path / "weak.dss"), "end", strict=True)
    assert_brackets(found, mw)
    assert found.limits[0].startswith("lower voltage")


def test_a_rating_in_mva_binds_although_the_star_point_is_at_earth(network):
    """The transformer's earthed conductor has a rating too, and a voltage of 0."""
    found = dr.hosting(dr.Study(network, limits=dr.Limits(max_s_mva=0.06)), "mill", phases=[1], time_limit=0)
    assert 0.02 < found.lower_mw[0] <= found.upper_mw[0] <= 1.01 * found.lower_mw[0]
    assert found.limits[0].startswith("rating of")
