"""Small OpenDSS scripts, and the comparison with OpenDSS's own power flow."""

import warnings
from contextlib import contextmanager

import numpy as np
import pytest
from dss import DSS

import dispreg as dr
from readers.samples import saved

TRUNK = """
new circuit.test bus1=src basekv=12.47 pu=1.02 angle=15 mvasc3=80 mvasc1=60
new linecode.wire r1=0.3 x1=0.4 r0=0.7 x0=1.2 c1=10 c0=5 units=km
new line.l1 bus1=src bus2=a linecode=wire length=3 normamps=300
new line.l2 bus1=a bus2=B linecode=wire length=2
new load.town bus1=b kv=12.47 kw=900 kvar=300
new load.farm bus1=a.2 phases=1 kv=7.2 kw=400 kvar=150
"""
BASES = "set voltagebases=[12.47 4.16 0.48 0.208]\ncalcvoltagebases\n"
REGULATOR = """
new transformer.reg phases=1 buses=[b.1 r.1] kvs=[7.2 7.2] kvas=[2000 2000] xhl=0.01 %loadloss=0.001
new regcontrol.reg transformer=reg winding=2 vreg=125 band=1 ptratio=60
new load.beyond bus1=r.1 phases=1 kv=7.2 kw=200 model=5
"""
TIE = "new line.tie bus1=src bus2=b linecode=wire length=4\n"
THREE_WINDINGS = """
new transformer.three windings=3 buses=[b m n] conns=[wye wye delta] kvs=[12.47 4.16 0.48] kvas=[900 600 300]
new load.m bus1=m.1 phases=1 kv=2.4 kw=90
new load.n bus1=n conn=delta kv=0.48 kw=120
"""
UNEARTHED = """
new transformer.d buses=[b d] conns=[delta delta] kvs=[12.47 4.16] kvas=[500 500]
new load.d bus1=d.1.2 phases=1 conn=delta kv=4.16 kw=100 model=2
"""


def script(folder, more="", name="feeder.dss", bases=BASES):
    return saved(folder, TRUNK + more + "\n" + bases, name)


def read(path, **keywords):
    with warnings.catch_warnings(action="ignore", category=dr.DispregWarning):
        return dr.read_network(path, **keywords)


@contextmanager
def opendss(text):
    """The circuit that OpenDSS makes of a text, with no help from dispreg."""
    before, DSS.AllowChangeDir = DSS.AllowChangeDir, False
    try:
        engine = DSS.NewContext()
        engine.Text.Commands(text)
        yield engine.ActiveCircuit
    finally:
        DSS.AllowChangeDir = before


SOLVE = """
set maxiterations=200 maxcontroliter=200
solve
set controlmode=off tolerance=1e-9
batchedit load..* vminpu=0.3 vlowpu=0.2 vmaxpu=2
solve
"""


def assert_reproduces(text, network, dispatch):
    with opendss(text) as circuit:
        assert circuit.Solution.Converged
        volts = dict(zip(circuit.AllNodeNames, np.array(circuit.AllBusVolts).view(complex), strict=True))
        expected = {}
        for bus in (bus for bus in network.buses if not bus.auxiliary):
            for a, b in bus.pairs():
                kv = (
                    abs(volts[f"{bus.id}.{bus.number_in_file(a)}"] - volts.get(f"{bus.id}.{bus.number_in_file(b)}", 0))
                    / 1e3
                )
                name, base = (f"phases {a}-{b}", bus.vn_kv) if 0 < b < 4 else (f"phase {a}", bus.vn_kv / 3**0.5)
                expected[f"{bus.id} {name}"] = kv / base
        assert dispatch.vm_pu == pytest.approx(expected, abs=2e-6)
        load = sum(sum(circuit.ActiveCktElement.Powers[::2]) for _ in circuit.Loads) / 1e3
        assert dispatch.loss_mw == pytest.approx(circuit.Losses[0] / 1e6, rel=1e-4)
        return load
