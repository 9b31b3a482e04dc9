"""Two small studies, each with a judge that shares nothing with dispreg: OpenDSS for phases, pandapower for loops.

A judge takes the units' deviations and the generators' outputs. It gives the worst excess over a limit, as a share of
that limit, and the substations' powers.
"""

import math

import numpy as np
import pandapower as pp
from dss import DSS

import dispreg as dr

LOW, HIGH = 0.93, 1.06
SCRIPT = """clear
new circuit.hill basekv=11 pu=1.02 mvasc3=200 mvasc1=160
new linecode.open nphases=3 units=km rmatrix=[0.62|0.13 0.64|0.12 0.13 0.61] xmatrix=[0.78|0.36 0.76|0.31 0.34 0.79]
new line.head bus1=sourcebus bus2=a linecode=open length=4 units=km
new line.on bus1=a bus2=b linecode=open length=5 units=km
new line.side bus1=a bus2=c linecode=open length=3 units=km
new line.tie bus1=c bus2=b linecode=open length=9 units=km
new load.mill bus1=b conn=delta kv=11 kw=420 kvar=160 vminpu=0 vmaxpu=9
new load.farm bus1=b.1 phases=1 kv=6.35 kw=150 kvar=40 model=5 vminpu=0 vmaxpu=9
new load.shop bus1=c.2 phases=1 kv=6.35 kw=210 kvar=70 model=4 cvrwatts=0.8 cvrvars=3 vminpu=0 vmaxpu=9
new load.heat bus1=a.3 phases=1 kv=6.35 kw=90 kvar=10 model=2 vminpu=0 vmaxpu=9
set voltagebases=[11]
calcvoltagebases
"""


class Phases:
    """A looped feeder with delta and voltage-dependent loads."""

    def __init__(self, folder, capacity_mw=5.0, **more):
        (folder / "hill.dss").write_text(SCRIPT)
        self.study = dr.Study(
            dr.read_network(folder / "hill.dss"),
            renewables=[
                dr.Renewable("sun", "b", capacity_mw=capacity_mw, forecast_mw=0.3),
                dr.Renewable("roof", "c", capacity_mw=capacity_mw / 4, forecast_mw=0.1, phases=[1]),
            ],
            limits=dr.Limits(min_vm_pu=LOW, max_vm_pu=HIGH, max_i_ka=math.inf, max_s_mva=math.inf),
            branches=[dr.BranchLimits("sourcebus", "a", max_i_ka=0.11)],
            **more,
        )
        self._engine = DSS.NewContext()
        self._engine.Text.Commands(SCRIPT + "set tolerance=1e-10 maxiterations=200")
        places = [*self.study.renewables, *self.study.generators]
        self._parts = [[f"{one.bus}.{phase}" for phase in one.phases or (1, 2, 3)] for one in places]
        for number, nodes in enumerate(self._parts):
            for part, node in enumerate(nodes):
                self._engine.Text.Command = f"new load.x{number}_{part} bus1={node} phases=1 kv=6.35 vminpu=0 vmaxpu=9"

    def __call__(self, dw, outputs=()):
        circuit, powers = self._engine.ActiveCircuit, [*(np.add(dw, [0.3, 0.1])), *outputs]
        for number, (nodes, power) in enumerate(zip(self._parts, map(complex, powers), strict=True)):
            for part in range(len(nodes)):
                each = -1e3 * power / len(nodes)
                self._engine.Text.Command = f"edit load.x{number}_{part} kw={each.real!r} kvar={each.imag!r}"
        try:
            circuit.Solution.Solve()
        except Exception:
            return math.inf, None
        if not circuit.Solution.Converged:
            return math.inf, None
        voltages = circuit.AllBusVmagPu[3:]
        circuit.SetActiveElement("line.head")
        amperes = circuit.ActiveCktElement.CurrentsMagAng[::2]
        excess = max(voltages.max() / HIGH - 1, 1 - voltages.min() / LOW, amperes.max() / 110 - 1)
        return excess, None


class Loops:
    """A ring with a tapped transformer, charged cables and a shunt; with ``second``, a second substation."""

    def __init__(self, capacity_mw=9.0, second=False, **more):
        self._net = net = pp.create_empty_network()
        pp.create_buses(net, 6, [110, 20, 20, 20, 20, 20])
        pp.create_ext_grid(net, 0, 1.01)
        tap = {"tap_side": "hv", "tap_pos": -1, "tap_neutral": 0, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
        pp.create_transformer_from_parameters(net, 0, 1, 40, 110, 20, 0.3, 12, 0, 0, **tap)
        for start, end, km in ((1, 2, 5), (2, 3, 7), (3, 4, 4), (4, 1, 11), (3, 5, 6)):
            pp.create_line_from_parameters(net, start, end, km, 0.32, 0.36, 200, 0.2)
        pp.create_loads(net, [2, 3, 4], [1.4, 0.9, 1.1], [0.5, 0.3, 0.2])
        pp.create_shunt(net, 4, -0.3)
        if second:
            pp.create_ext_grid(net, 2, 1.02)
        self.study = dr.Study(
            dr.from_pandapower(net),
            renewables=[
                dr.Renewable("wind", 5, capacity_mw=capacity_mw, forecast_mw=1),
                dr.Renewable("sun", 4, capacity_mw=capacity_mw, forecast_mw=0.5),
            ],
            limits=dr.Limits(min_vm_pu=LOW, max_vm_pu=HIGH),
            branches=[dr.BranchLimits(4, 1, max_s_mva=4.5)],
            **more,
        )
        pp.create_sgens(net, [5, 4, *(generator.bus for generator in self.study.generators)], 0)

    def __call__(self, dw, outputs=()):
        net, powers = self._net, np.r_[np.add(dw, [1, 0.5]), outputs].astype(complex)
        net.sgen["p_mw"], net.sgen["q_mvar"] = powers.real, powers.imag
        try:
            pp.runpp(net, numba=False, tolerance_mva=1e-10)
        except pp.LoadflowNotConverged:
            return math.inf, None
        self.vm_pu, line = net.res_bus.vm_pu.to_numpy(), net.res_line.iloc[3]
        mva = max(math.hypot(line.p_from_mw, line.q_from_mvar), math.hypot(line.p_to_mw, line.q_to_mvar))
        shares = (
            self.vm_pu.max() / HIGH,
            2 - self.vm_pu.min() / LOW,
            net.res_line.loading_percent.max() / 100,
            mva / 4.5,
        )
        return max(shares) - 1, net.res_ext_grid.to_numpy() @ [1, 1j]


def outputs_of(dispatch, study):
    return [complex(dispatch.p_mw[one.name], dispatch.q_mvar[one.name]) for one in study.generators]


def on_boundary(inner, between=3):
    """The vertices of each part, and points on the edges between them."""
    for part in inner.parts:
        around = part.vertices - part.polytope.centre
        corners = part.vertices[np.argsort(np.arctan2(around[:, 1], around[:, 0]))]
        for share in np.arange(between) / between:
            yield from corners + share * (np.roll(corners, 1, axis=0) - corners)


def last_feasible(judge, outputs=(), rays=7, steps=12):
    """Along rays from the units' least powers, the farthest points that the judge passes with these outputs."""
    low, high = (
        np.array([getattr(axis, end) - axis.forecast_mw for axis in judge.study.axes]) for end in ("min_mw", "max_mw")
    )
    if judge(low, outputs)[0] > 0:
        return
    for angle in np.linspace(0, math.pi / 2, rays):
        ray = np.array([math.cos(angle), math.sin(angle)])
        near, far, ray = 0.0, 1.0, ray / ray.max() * (high - low)
        for _ in range(steps):
            middle = (near + far) / 2
            near, far = (middle, far) if judge(low + middle * ray, outputs)[0] <= 0 else (near, middle)
        yield low + near * ray
