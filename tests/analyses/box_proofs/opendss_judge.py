"""Small made-up feeders, with OpenDSS's own power flow as the judge."""

import itertools

import numpy as np
from dss import DSS

import dispreg as dr

_ANY_VOLTAGE = "vminpu=0.01 vmaxpu=5 vlowpu=0.001"
_SOURCE = "new circuit.c basekv=0.4 pu=1.02 bus1=b0 r1=0.001 x1=0.001 r0=0.001 x0=0.001"
_BASES = "set voltagebases=[0.4]\ncalcvoltagebases"
_VOLTS = 400 / 3**0.5

# Reactive and weak, with a neutral, so that the slopes turn within the box.
WEAK = f"""{_SOURCE}
new linecode.w nphases=4 units=km cmatrix=[0|0 0|0 0 0|0 0 0 0]
~ rmatrix=[0.3|0.05 0.3|0.05 0.05 0.3|0.05 0.05 0.05 0.3] xmatrix=[1.2|0.6 1.2|0.6 0.6 1.2|0.6 0.6 0.6 0.8]
new line.l1 bus1=b0.1.2.3.0 bus2=b1.1.2.3.4 linecode=w length=0.5 units=km normamps=150
new line.l2 bus1=b1.1.2.3.4 bus2=b2.1.2.3.4 linecode=w length=0.4 units=km normamps=150
new load.steady bus1=b1.2.4 phases=1 kv=0.23 kw=2 kvar=1 model=5 {_ANY_VOLTAGE}
new load.steep bus1=b2.1.3 phases=1 conn=delta kv=0.4 kw=2 kvar=1 model=4 cvrwatts=0.7 cvrvars=3.5 {_ANY_VOLTAGE}
""" + "".join(
    f"new load.c{bus}{phase} bus1=b{bus}.{phase}.4 phases=1 kv=0.23 kw=1 kvar=0.2 {_ANY_VOLTAGE}\n"
    for bus in (1, 2)
    for phase in (1, 2, 3)
)


def one_phase(load=""):
    """One customer on a resistive line. When it imports, every term of the proof's bounds is nearly reached."""
    return f"""{_SOURCE}
new line.l1 bus1=b0.1 bus2=b1.1 phases=1 rmatrix=[0.5] xmatrix=[0.001] cmatrix=[0] length=1 normamps=500
new load.c bus1=b1.1 phases=1 kv=0.23 kw=1 kvar=0 {_ANY_VOLTAGE}
{load and f"new load.other bus1=b1.1 phases=1 kv=0.23 kvar=0 {load} {_ANY_VOLTAGE}"}
"""


class OpenDSSJudge:
    """The loads whose names begin with c are the customers."""

    def __init__(self, script, folder, most_mw=0.05):
        (path := folder / "feeder.dss").write_text(f"{script}\n{_BASES}\n")
        customers = dr.Customers(names=["c*"], max_import_mw=most_mw, max_export_mw=most_mw)
        limits = dr.Limits(min_vm_pu=0.88, max_vm_pu=1.12)
        self.study = dr.Study(dr.read_network(path), customers=[customers], limits=limits)
        DSS.AllowChangeDir = False
        self._engine = DSS.NewContext()
        self._engine.Text.Commands(f"{script}\n{_BASES}\nset tolerance=1e-12 maxiterations=500")
        self._circuit = circuit = self._engine.ActiveCircuit
        self._kvar = {load.Name: load.kvar for load in circuit.Loads}

    def readings(self, dw):
        """Each phase's voltage in p.u., and each conductor's current in MVA at 1 p.u., as phasors by title."""
        circuit, found = self._circuit, {}
        for name, mw in zip(self.study.units, dw, strict=True):
            self._engine.Text.Command = f"edit load.{name} kw={-1e3 * mw:.15g} kvar={self._kvar[name]}"
        circuit.Solution.Solve()
        assert circuit.Solution.Converged
        volts = dict(zip(circuit.AllNodeNames, np.asarray(circuit.AllBusVolts).view(complex), strict=True))
        for node, value in volts.items():
            bus, phase = node.split(".")
            if bus != "b0" and phase != "4":
                found[f"bus {bus} phase {phase}"] = (value - volts.get(f"{bus}.4", 0)) / _VOLTS
        for line in circuit.Lines:
            amps = np.asarray(circuit.ActiveCktElement.Currents).view(complex)[: min(line.Phases, 3)]
            found |= {f"Line.{line.Name} phase {k}": value * _VOLTS / 1e6 for k, value in enumerate(amps, 1)}
        return found

    def slack(self, dw):
        """The least distance of a voltage from its limits."""
        return min(0.12 - abs(abs(value) - 1) for title, value in self.readings(dw).items() if title.startswith("bus"))


def probes(lower, upper, count=30):
    """Every corner, then points on edges and faces, where a worst value that is not at a corner would be."""
    corners = np.array(list(itertools.product(*zip(lower, upper, strict=True))))
    shares = np.random.default_rng(0).uniform(-1, 2, (count, len(lower))).clip(0, 1)
    return np.r_[corners, lower + shares * (upper - lower)]
