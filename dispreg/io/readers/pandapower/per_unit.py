"""The per-unit tables that pandapower builds for ``runpp``. All use of pandapower's private names is here."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from typing import Any

from dispreg.base.errors import DispregError, Fault, InputError
from dispreg.io.readers.pandapower.tables import flow_options

TESTED_VERSION = "3.5.6"

_MODEL_OPTIONS = ["trafo_model", "trafo3w_losses", "switch_rx_ratio"]
_MODEL_OPTIONS += ["consider_line_temperature", "neglect_open_switch_branches"]
_OPTIONS: dict[str, Any] = {"algorithm": "nr", "calculate_voltage_angles": True, "init": "flat"}
_OPTIONS |= {"max_iteration": "auto", "tolerance_mva": 1e-8, "trafo_model": "t", "trafo_loading": "current"}
_OPTIONS |= dict.fromkeys(("enforce_p_lims", "enforce_q_lims", "voltage_depend_loads", "numba", "lightsim2grid"), False)
_OPTIONS |= {"check_connectivity": True}
_BUS_COLUMNS = "BUS_TYPE BASE_KV GS BS"
_BRANCH_COLUMNS = "F_BUS T_BUS BR_STATUS BR_R BR_X BR_G BR_B TAP SHIFT BR_R_ASYM BR_X_ASYM BR_G_ASYM BR_B_ASYM"


class PerUnit:
    """``nodes`` and ``branches`` are rows by PYPOWER's column names, and ``node`` maps a bus to its row.

    ``elements`` has the table, index and winding of each branch.
    """

    def __init__(self, net: Any) -> None:
        prepare = _first_step() or _whole_power_flow
        try:
            with warnings.catch_warnings(action="ignore"):
                ppc = prepare(net, _options(net))
        except InputError:
            raise
        except Exception as error:  # pandapower raises many kinds of error on a net that it cannot run.
            problem = f"pandapower cannot prepare it for a power flow ({type(error).__name__}: {str(error)[:200]})"
            remedy = f"Mend it until pandapower.runpp works. If that works already, use pandapower {TESTED_VERSION}."
            raise InputError(Fault(problem, remedy, "network")) from error
        try:
            self._read(net, ppc)
        except (ImportError, AttributeError, LookupError, TypeError, ValueError) as error:
            import pandapower

            problem = f"pandapower {pandapower.__version__} keeps its per-unit tables in another way ({error!r:.200})"
            remedy = f"Upgrade dispreg, or run: pip install pandapower=={TESTED_VERSION}"
            raise DispregError(f"{problem}. {remedy}") from error

    def _read(self, net: Any, ppc: Any) -> None:
        from pandapower.pypower import idx_brch, idx_bus

        self.nodes = _named(ppc["bus"], idx_bus, _BUS_COLUMNS)
        self.branches = _named(ppc["branch"], idx_brch, _BRANCH_COLUMNS)
        self.is_live = [row["BUS_TYPE"] != idx_bus.NONE for row in self.nodes]
        lookup, spans = net._pd2ppc_lookups["bus"], net._pd2ppc_lookups["branch"]
        self.node = {bus: int(lookup[bus]) for bus in net.bus.index.tolist()}
        self.elements: list[tuple[str, int, str]] = []
        for table in sorted(spans, key=spans.get):
            indices = net[table].index[net._impedance_bb_switches] if table == "switch" else net[table].index
            for winding in ("hv", "mv", "lv") if table == "trafo3w" else ("",):
                self.elements += [(table, index, winding) for index in indices.tolist()]
        if len(self.elements) != len(self.branches):
            raise ValueError("its branches are not those of the net")


def sequence_branches(net: Any) -> dict[str, list[dict[str, float]]]:
    """The rows that ``runpp_3ph`` builds for each branch but the switches: zero, positive, negative sequence."""
    try:
        from pandapower.auxiliary import _init_runpp_options
        from pandapower.pd2ppc import _pd2ppc_recycle
        from pandapower.pypower import idx_brch

        net._pd2ppc_lookups = dict.fromkeys(("bus", "bus_dc", "ext_grid", "gen", "branch", "branch_dc"))
        _init_runpp_options(net, **_options(net))
        net._options["mode"] = "pf_3ph"
        with warnings.catch_warnings(action="ignore"):
            positive, negative, zero = (_pd2ppc_recycle(net, sequence, recycle=None)[0] for sequence in (1, 2, 0))
        tables = [_named(ppc["branch"], idx_brch, _BRANCH_COLUMNS) for ppc in (zero, positive, negative)]
        return {
            f"{table} {index}": [rows[number] for rows in tables]
            for table, (first, _) in net._pd2ppc_lookups["branch"].items()
            if table != "switch"
            for number, index in enumerate(net[table].index, first)
        }
    except Exception as error:  # As above.
        problem = f"pandapower cannot prepare its three phases ({type(error).__name__}: {str(error)[:200]})"
        remedy = f"Mend it until pandapower.runpp_3ph works. If that works already, use pandapower {TESTED_VERSION}."
        raise InputError(Fault(problem, remedy, "network")) from error


def _options(net: Any) -> dict[str, Any]:
    """Those of a plain power flow, with the net's own where they change an impedance."""
    given = flow_options(net)
    return _OPTIONS | {key: given[key] for key in _MODEL_OPTIONS if key in given}


def _named(table: Any, module: Any, columns: str) -> list[dict[str, float]]:
    names = columns.split()
    cells = table[:, [getattr(module, name) for name in names]].real.tolist() if len(table) else []
    return [dict(zip(names, row, strict=True)) for row in cells]


def _first_step() -> Callable[[Any, dict[str, Any]], Any] | None:
    """The part of ``runpp`` before it solves. The public ``to_ppc`` neither takes its options nor keeps the rows."""
    try:
        from pandapower.auxiliary import _init_runpp_options
        from pandapower.pd2ppc import _pd2ppc

        inspect.signature(_init_runpp_options).bind(None, **_OPTIONS)
        inspect.signature(_pd2ppc).bind(None)
    except (ImportError, TypeError):
        return None

    def prepare(net: Any, options: dict[str, Any]) -> Any:
        net._pd2ppc_lookups = dict.fromkeys(("bus", "bus_dc", "ext_grid", "gen", "branch", "branch_dc"))
        _init_runpp_options(net, **options)
        return _pd2ppc(net)[0]

    return prepare


def _whole_power_flow(net: Any, options: dict[str, Any]) -> Any:
    """The tables by way of the public ``runpp``. Its tolerance is so wide that it succeeds even with no solution."""
    import pandapower

    net.user_pf_options = {}
    for key in [key for key in net if key.startswith("res_") and hasattr(net[key], "columns")]:
        net[key] = net[key].copy()
    pandapower.runpp(net, **options | {"tolerance_mva": 1e100})
    return net.get("_ppc")
