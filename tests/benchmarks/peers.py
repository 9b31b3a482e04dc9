"""Hosting capacity by compiled power flows: power-grid-model and OpenDSS.

Each peer has ``loadings(sites, mw)``, with a row for each site and a column for each limit. A loading above 1 breaks
its limit, and NaN means no power flow. A search by these proves nothing between the powers that it tries.
"""

import logging
from pathlib import Path

import numpy as np
from scipy import sparse

LOW, HIGH, WIDTH = 0.9, 1.1, 1.01
TOLERANCE = 1e-5  # of the peers' power flows, in p.u.


def brackets(peer, count, by_secant):
    """A safe and an unsafe power for each site, within 1%. Each batch starts from the last one's median."""
    safe, unsafe, first_mw = np.zeros(count), np.full(count, np.inf), 0.1
    idle = peer.loadings(np.array([0]), np.zeros(1))
    for sites in np.array_split(np.arange(count), -(-count // peer.batch)):
        batch, mw, earlier = sites, np.full(len(sites), first_mw), (np.zeros(len(sites)), idle)
        for step in range(60):
            loadings = peer.loadings(sites, mw)
            holds = loadings.max(axis=1) <= 1
            safe[sites[holds]], unsafe[sites[~holds]] = mw[holds], mw[~holds]
            low, high = safe[sites], unsafe[sites]
            with np.errstate(all="ignore"):
                stride = 8 if peer.batch > 1 else 1.1 ** min(2**step, 29)
                tried = np.select([np.isinf(high), low == 0], [stride * low, high / stride], np.sqrt(low * high))
                if by_secant and step < 12:
                    aim = secant_aim(earlier, (mw, loadings), low, high)
                    tried = np.where((low < aim) & (aim < high), aim, tried)
            is_open = high > WIDTH * low
            sites, mw, earlier = sites[is_open], tried[is_open], (mw[is_open], loadings[is_open])
            if not len(sites):
                break
        first_mw = np.median(safe[batch])
    return safe, unsafe


def secant_aim(earlier, latest, low, high):
    """Just below where the first limit would be met, or as far from a near end of the bracket as will close it."""
    rise = (latest[1] - earlier[1]) / (latest[0] - earlier[0]).astype(np.float32)[:, None]
    met = latest[0] + np.where(rise > 0, (1 - latest[1]) / rise, np.inf).min(axis=1)
    closing = WIDTH - 1e-4
    aim = np.select([met > high / WIDTH, met < low * WIDTH], [high / closing, low * closing], met / 1.004)
    return np.where(np.isfinite(met), np.minimum(aim, 30 * latest[0]), np.nan)


class PowerGridModelPeer:
    """On a pandapower net, with a generator at each site that a batch of scenarios sets."""

    name, batch = "power-grid-model", 64

    def __init__(self, net, buses):
        import structlog
        from power_grid_model import PowerGridModel, initialize_array
        from power_grid_model_io.converters import PandaPowerConverter

        structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))
        net.trafo["vector_group"] = ["Dyn5" if shift // 30 % 2 else "YNyn0" for shift in net.trafo.shift_degree]
        data = PandaPowerConverter().load_input_data(net, make_extra_info=False)[0]
        data["source"]["sk"] = 1e40  # pandapower's source is ideal
        loads = data["sym_load"]
        data["sym_load"] = loads[np.hypot(loads["p_specified"], loads["q_specified"]) > 0]
        generators = initialize_array("input", "sym_gen", len(data["sym_gen"]) + len(buses))
        generators[: -len(buses)], units = data["sym_gen"], generators[-len(buses) :]
        units["id"] = np.arange(len(buses)) + 1 + max(table["id"].max(initial=0) for table in data.values())
        units["node"] = data["node"]["id"][net.bus.index.get_indexer(buses)]
        units["status"], units["type"], units["p_specified"], units["q_specified"] = 1, 0, 0, 0
        self._model, self._units = PowerGridModel(data | {"sym_gen": generators}), units["id"]
        self._is_limited = ~net.bus.index.isin(net.ext_grid.bus)
        self._line_share, share = (np.array(of.get("max_loading_percent", 100)) / 100 for of in (net.line, net.trafo))
        self._amps = [share * data["transformer"]["sn"] / (3**0.5 * data["transformer"][end]) for end in ("u1", "u2")]

    def loadings(self, sites, mw):
        found = self._model.calculate_power_flow(
            update_data={"sym_gen": {"id": self._units[sites, None], "p_specified": 1e6 * mw[:, None]}},
            output_component_types={"node": ["u_pu"], "line": ["loading"], "transformer": ["i_from", "i_to"]},
            calculation_method="iterative_current",
            error_tolerance=TOLERANCE,
            max_iterations=50,
            continue_on_batch_error=True,
        )
        vm, transformers = found["node"]["u_pu"][:, self._is_limited], found["transformer"]
        windings = np.maximum(transformers["i_from"] / self._amps[0], transformers["i_to"] / self._amps[1])
        parts = vm / HIGH, 2 - vm / LOW, found["line"]["loading"] / self._line_share, windings
        loadings = np.hstack(parts, dtype=np.float32)
        if self._model.batch_error is not None:
            loadings[self._model.batch_error.failed_scenarios] = np.nan
        return loadings


class OpenDssPeer:
    """On a script with its controls frozen, and with voltage limits only. The unit is a negative load on each phase."""

    name, batch = "OpenDSS", 1
    _ANY_VOLTAGE = "vminpu=0.3 vlowpu=0.2 vmaxpu=2"  # a load keeps its model, as in dispreg

    def __init__(self, master, network, buses):
        from dss import DSS

        engine = DSS.NewContext()
        engine.AllowChangeDir = False
        engine.Text.Commands(
            f'redirect "{Path(master).resolve()}"\nset maxcontroliter=100 maxiterations=100\nsolve\n'
            f"set controlmode=off tolerance={TOLERANCE}\nbatchedit load..* {self._ANY_VOLTAGE}"
        )
        self._circuit, self._loads, self._site = engine.ActiveCircuit, [], 0
        for bus in (network.buses[network.position[name]] for name in buses):
            self._loads.append([f"unit_{bus.id}_{a}" for a, _ in bus.pairs()])
            for name, (a, b) in zip(self._loads[-1], bus.pairs(), strict=True):
                place = f"bus1={bus.id}.{a}.{b} phases=1 kv={self._base_kv(bus, b)}"
                engine.Text.Command = f"new load.{name} {place} kw=0 kvar=0 {self._ANY_VOLTAGE}"
        self._circuit.Solution.Solve()
        column = {node.lower(): number for number, node in enumerate(self._circuit.YNodeOrder)}
        pairs = [(bus, *pair) for bus in network.buses[1:] if not bus.auxiliary for pair in bus.pairs()]
        voltages = sparse.lil_array((len(pairs), len(column)))
        for row, (bus, a, b) in enumerate(pairs):
            for node, sign in ((a, 1), (b, -1))[: 2 if b else 1]:
                voltages[row, column[f"{bus.id}.{node}"]] = sign / (1e3 * self._base_kv(bus, b))
        self._voltages = voltages.tocsr()

    @staticmethod
    def _base_kv(bus, second_node):
        return bus.vn_kv if second_node in (1, 2, 3) else bus.vn_kv / 3**0.5

    def _inject(self, site, mw):
        loads = self._circuit.Loads
        for name in self._loads[site]:
            loads.Name = name
            loads.kW, loads.kvar = -1e3 * mw / len(self._loads[site]), 0

    def loadings(self, sites, mw):
        self._inject(self._site, 0)
        self._site, solution = sites[0], self._circuit.Solution
        self._inject(self._site, mw[0])
        solution.SolveNoControl()
        if not solution.Converged:
            self._inject(self._site, 0)
            solution.SolveDirect()  # the next power flow must not start from the diverged one
            return np.full((1, 2 * self._voltages.shape[0]), np.nan)
        vm = abs(self._voltages @ self._circuit.YNodeVarray.view(complex))
        return np.r_[vm / HIGH, 2 - vm / LOW][None]
