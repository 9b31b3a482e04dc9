"""The nodal power flow, which judges the properties on loops and phases, agrees with OpenDSS and with pandapower."""

import numpy as np
import pytest
from dss import DSS

import dispreg as dr
from dispreg.testing.nodal import Nodal
from relaxations.ports.judges import SCRIPT, Loops

# The looped feeder gets a four-wire street, a centre tap, and a delta that nothing earths.
FEEDER = SCRIPT.replace(
    "set voltagebases=[11]",
    """new transformer.kiosk buses=[c d.1.2.3.4] conns=[delta wye] kvs=[11 0.4] kvas=[250 250] xhl=4 taps=[1 1.02]
new reactor.earth phases=1 bus1=d.4 r=2 x=0
new linecode.four nphases=4 units=km rmatrix=[0.3|0.05 0.3|0.05 0.05 0.3|0.05 0.05 0.05 0.6]
~ xmatrix=[0.7|0.62 0.7|0.6 0.62 0.7|0.61 0.6 0.62 0.75] cmatrix=[0|0 0|0 0 0|0 0 0 0]
new line.street bus1=d.1.2.3.4 bus2=e.1.2.3.4 phases=4 linecode=four length=0.2 units=km
new reactor.far phases=1 bus1=e.4 r=12 x=0
new load.house bus1=e.2.4 phases=1 kv=0.23 kw=14 kvar=5 model=8 zipv=[0.2 0.3 0.5 0.6 0.1 0.3 0] vminpu=0 vmaxpu=9
new transformer.pole phases=1 windings=3 buses=[b.3 f.1.0 f.0.2] kvs=[6.35 0.12 0.12] kvas=[50 50 50] xhl=2 xht=2 xlt=1
new load.stove bus1=f.1.2 phases=1 kv=0.24 kw=12 kvar=3 vminpu=0 vmaxpu=9
new load.lamp bus1=f.1 phases=1 kv=0.12 kw=4 kvar=0 vminpu=0 vmaxpu=9
new transformer.works buses=[a g] conns=[delta delta] kvs=[11 3.3] kvas=[900 900] xhl=5
new load.pump bus1=g.3.1 phases=1 kv=3.3 kw=130 kvar=60 vminpu=0 vmaxpu=9
new capacitor.bank bus1=b kv=11 kvar=200
set voltagebases=[11 3.3 0.4 0.208]""",
)
# For each bus, the nodes across which its voltages count, and their base in volts.
WYE, ROOT3 = ((1, 0), (2, 0), (3, 0)), np.sqrt(3)
ACROSS = dict.fromkeys(("sourcebus", "a", "b", "c"), (WYE, 11e3 / ROOT3))
ACROSS |= dict.fromkeys("de", (((1, 4), (2, 4), (3, 4)), 400 / ROOT3))
ACROSS |= {"f": (WYE[:2], 208 / ROOT3), "g": (((1, 2), (2, 3), (3, 1)), 3300)}


def phasors(parts):
    return np.asarray(parts).view(complex)


@pytest.mark.parametrize(("sun", "roof", "output"), [(0, 0, 0), (2.5, 0.03, 0.2 - 0.3j)])
def test_every_voltage_and_each_lines_currents_and_powers_are_those_of_opendss(tmp_path, sun, roof, output):
    (tmp_path / "feeder.dss").write_text(FEEDER)
    units = [
        dr.Renewable("sun", "b", capacity_mw=3, forecast_mw=0),
        dr.Renewable("roof", "e", capacity_mw=1, forecast_mw=0, phases=[1], power_factor=0.8),
    ]
    generators = [dr.Generator("G", "g", max_p_mw=1, phases=[1, 2])]
    nodal = Nodal(dr.Study(dr.read_network(tmp_path / "feeder.dss"), renewables=units, generators=generators))
    flow, network = nodal.solve(np.array([sun, roof]), np.array([0, output])), nodal.study.network

    engine = DSS.NewContext()
    engine.Text.Commands(FEEDER + "set tolerance=1e-11 maxiterations=500")
    powers = {"b.1": sun / 3, "b.2": sun / 3, "b.3": sun / 3, "e.1.4": roof * (1 + 0.75j), "g.1.2": output}
    for number, (nodes, mva) in enumerate(powers.items()):
        kv, kva = ACROSS[nodes[0]][1] / 1e3, -1e3 * complex(mva)
        own = f"kv={kv} kw={kva.real} kvar={kva.imag}"
        engine.Text.Command = f"new load.x{number} bus1={nodes} phases=1 {own} vminpu=0 vmaxpu=9"
    circuit = engine.ActiveCircuit
    circuit.Solution.Solve()

    volts = dict(zip(circuit.AllNodeNames, phasors(circuit.AllBusVolts), strict=True))
    for bus, (pairs, base) in ACROSS.items():
        expected = [(volts[f"{bus}.{a}"] - volts.get(f"{bus}.{b}", 0)) / base for a, b in pairs]
        assert flow.voltage[nodal.voltage_bus == network.position[bus]] == pytest.approx(expected, abs=1e-6)
    names = np.array([network.branches[branch].name for branch, _, _ in nodal.conductors])
    for line in circuit.Lines.AllNames:
        circuit.SetActiveElement(f"line.{line}")
        own, element = np.char.endswith(names, line), circuit.ActiveCktElement
        assert flow.current[own] == pytest.approx(phasors(element.Currents) / 1e3, abs=1e-6)
        assert flow.power[own] == pytest.approx(phasors(element.Powers) / 1e3, abs=1e-6)
    circuit.SetActiveElement("vsource.source")
    behind = 1.02 * 11 / ROOT3 * np.exp(-2j * np.pi / 3 * np.arange(3))
    assert flow.output[0] == pytest.approx(-np.vdot(phasors(circuit.ActiveCktElement.Currents)[:3], behind) / 1e3)


def test_a_ring_with_two_substations_flows_as_in_pandapower():
    judge = Loops(second=True, generators=[dr.Generator("G", 3, max_p_mw=1)])
    _, supplied = judge([2, -0.3], [0.5 - 0.4j])
    flow = Nodal(judge.study).solve(np.array([2, -0.3]), np.array([0, 0, 0.5 - 0.4j]))
    assert abs(flow.voltage) == pytest.approx(judge.vm_pu, abs=1e-9)
    assert flow.output[:2] == pytest.approx(supplied, abs=1e-7)
