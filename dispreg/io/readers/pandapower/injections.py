"""What consumes, what injects and what can be dispatched in a pandapower net."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from dispreg.base.errors import Fault, listed
from dispreg.data.corrections import Correction, freed_voltage, refined
from dispreg.data.elements import Generator, Grid, Load, StaticGenerator
from dispreg.data.note_kinds import pinned_substation
from dispreg.data.phases import DependentLoad
from dispreg.data.units import q_per_p
from dispreg.io.readers.builder import Builder, Table
from dispreg.io.readers.pandapower.asymmetric import connected, is_uneven
from dispreg.io.readers.pandapower.circuit import PLACEHOLDER_MVA, has_free_voltage, stated_voltage_limits
from dispreg.io.readers.pandapower.tables import flow_options, rows

# The tables whose elements can be controllable, with the sign that makes their power an injection.
SIGNS = {"sgen": 1, "load": -1, "storage": -1}
_RANGES = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
_UNLIMITED_Q = {"min_q_mvar": -math.inf, "max_q_mvar": math.inf}
_DEPENDENCE = refined("it left out that loads depend on the voltage")


class InjectionReader:
    """The loads, generators and substations at the buses in ``node``, which maps fused buses to one value.

    A generator is named by its table and index, such as "sgen 3", since the net's own names may repeat.
    """

    def __init__(self, net: Any, node: Mapping[int, int], build: Builder, in_phases: bool = False) -> None:
        self._net, self._node, self._build, self._in_phases = net, node, build, in_phases
        self.grids: list[Grid] = []
        self.loads: list[Load] = []
        self.static_generators: list[StaticGenerator] = []
        self.generators: list[Generator] = []
        self.corrections: list[Correction] = []
        self._noted: dict[str, list[str]] = defaultdict(list)
        self._warned: dict[str, list[str]] = defaultdict(list)
        self._add_voltage_sources()
        for table in SIGNS:
            for title, index, row in self._supplied(table):
                self._add_constant_power(table, title, index, row)
        self._add_equivalents()
        build.notes += [note.format(listed(names, 3)) for note, names in self._noted.items()]
        for note, names in self._warned.items():
            build.warn(note.format(listed(names)))

    def _supplied(self, table: str) -> Iterator[tuple[str, int, Table]]:
        for index, row in rows(self._net, table).items():
            if row["bus"] in self._node:
                yield f"{table} {index}", index, row

    def _add_voltage_sources(self) -> None:
        machines, buses = list(self._supplied("gen")), rows(self._net, "bus")
        held: dict[int, float] = {}
        slacks = (*self._supplied("ext_grid"), *(item for item in machines if item[2].get("slack")))
        angles_differ = len({row.get("va_degree", 0) for _, _, row in slacks}) > 1
        for title, _, row in slacks:
            angle = row.get("va_degree", 0.0) if angles_differ else None
            self.grids += self._build.make(
                Grid, title, bus=row["bus"], vm_pu=row["vm_pu"], va_degree=angle, **_ranges(row)
            )
            held[row["bus"]] = row["vm_pu"]
            if row.get("controllable", "slack" in row):  # as in runopp: by default a gen is, and an ext_grid is not
                low, high = stated_voltage_limits([buses[row["bus"]], row])
                if low is None or low != high:
                    self._build.notes.append(pinned_substation(int(row["bus"]), row["vm_pu"], "runopp", low, high))
        # pandapower lets the set points of fused buses differ by rounding.
        set_points = {self._node[bus]: vm_pu for bus, vm_pu in held.items()}
        for title, _, row in (item for item in machines if not item[2].get("slack")):
            p_mw, node = row["p_mw"] * row["scaling"], self._node[row["bus"]]
            ranges = _UNLIMITED_Q | self._with_p_range(title, _ranges(row), p_mw, row.get("controllable", True))
            if "min_q_mvar" not in row or "max_q_mvar" not in row:
                self._noted["{} lacks a reactive limit, and so has none."].append(title)
            former = None if node in set_points else row["vm_pu"]
            vm_pu = set_points.setdefault(node, row["vm_pu"])
            if has_free_voltage(row):
                self._noted["As in runopp, the voltage of {} is free; only a power flow holds its vm_pu."].append(title)
                self.corrections += freed_voltage(title, vm_pu, was_held=former is not None)
                ranges["flow_vm_pu"] = vm_pu
            elif row["bus"] not in held:
                self._noted["{} is not controllable, so it holds its vm_pu in the region too."].append(title)
                ranges["vm_pu"] = held[row["bus"]] = vm_pu
                if former is None:
                    self.corrections.append(Correction(f"generator {title}", "vm_pu", vm_pu, None))
            self._add_generator(title, row, p_mw=p_mw, **ranges)

    def _with_p_range(self, title: str, ranges: Table, p_mw: float, controllable: bool) -> Table:
        if not controllable:
            return ranges | {"min_p_mw": p_mw, "max_p_mw": p_mw}
        return self._completed(title, ranges, "p_mw", p_mw)

    def _completed(self, title: str, ranges: Table, key: str, present: float) -> Table:
        """The ranges, with a missing end at the ``present`` value: flexibility that the net does not state is never
        assumed.
        """
        low, high = f"min_{key}", f"max_{key}"
        if low not in ranges or high not in ranges:
            self._noted[f"{{}} lacks {low} or {high}, which defaults to its present {key}."].append(title)
        return {low: min(present, ranges.get(high, present)), high: max(present, ranges.get(low, present))} | ranges

    def _add_generator(self, title: str, row: Table, **values: Any) -> None:
        self.generators += self._build.make(Generator, title, name=title, bus=row["bus"], **values)
        if row.get("reactive_capability_curve"):
            self._warned["The capability curve of {} is left out: only its P and Q ranges hold."].append(title)

    def _add_constant_power(self, table: str, title: str, index: int, row: Table) -> None:
        p_mw, q_mvar = row["p_mw"] * row["scaling"], row["q_mvar"] * row["scaling"]
        depends = depends_on_voltage(row) and flow_options(self._net).get("voltage_depend_loads", True)
        if depends and (table != "load" or row.get("controllable")):
            self._warned["The voltage dependence of {} is left out: the power is constant."].append(title)
        values = {"name": label(row.get("name")) or title, "bus": row["bus"], "p_mw": p_mw, "q_mvar": q_mvar}
        if row.get("controllable"):
            ranges = self._completed(title, self._completed(title, _ranges(row), "p_mw", p_mw), "q_mvar", q_mvar)
            if SIGNS[table] < 0:
                ranges = {("max" if key[:3] == "min" else "min") + key[3:]: 0.0 - ranges[key] for key in ranges}
            if table == "storage":
                self._warned["The energy limits of {} are left out."].append(title)
            self._add_generator(title, row, p_mw=SIGNS[table] * p_mw, q_mvar=SIGNS[table] * q_mvar, **ranges)
        elif table == "sgen":
            values |= {"index": index, "type": label(row.get("type")), "capacity_mw": self._capacity(title, row)}
            self.static_generators += self._connected(self._build.make(StaticGenerator, title, **values), row)
        elif table == "load":
            values |= {"index": index, "type": label(row.get("type"))}
            if depends:
                values |= self._zip_terms(title, row)
                self.corrections += [_DEPENDENCE] * (_DEPENDENCE not in self.corrections)
            self.loads += self._connected(self._build.make(DependentLoad if depends else Load, title, **values), row)
        else:
            self.loads += self._build.make(Load, title, **values, type=table)

    def _zip_terms(self, title: str, row: Table) -> Table:
        terms = {}
        for part in "pq":
            z, i = (row.get(f"const_{k}_{part}_percent", 0.0) / 100 for k in "zi")
            if not abs(z) + abs(i) < 1e6 or z + i > 1 + 1e-9:
                problem = f"const_z_{part}_percent and const_i_{part}_percent add up to more than 100"
                self._build.add(Fault(problem, "Lower them.", title))
            shares = ((z, 2.0), (i, 1.0), (round(1 - z - i, 12), 0.0))
            terms[f"{part}_terms"] = tuple(term for term in shares if term[0])
        return terms

    def _connected(self, elements: list[Any], row: Table) -> list[Any]:
        return [part for one in elements for part in connected(one, row)] if self._in_phases else elements

    def _capacity(self, title: str, row: Table) -> float:
        key = next((key for key in ("max_p_mw", "sn_mva") if 0 < row.get(key, 0) < PLACEHOLDER_MVA), "p_mw")
        if key != "max_p_mw":
            self._noted[f"The capacity of {{}} defaults to its {key}."].append(title)
        if row["p_mw"] * row["scaling"] > row[key]:
            self._noted["The capacity of {} is raised to its present output."].append(title)
        return max(row[key], row["p_mw"] * row["scaling"], 0.0)

    def _add_equivalents(self) -> None:
        """Elements that ``runpp`` turns into constant power. A ward's impedance part is in its bus's shunt."""
        for table in ("motor", "ward", "xward", "asymmetric_load", "asymmetric_sgen"):
            for title, _, row in self._supplied(table):
                if table == "motor":
                    p_mw = row["pn_mech_mw"] * row["loading_percent"] / row["efficiency_percent"] * row["scaling"]
                    q_mvar = abs(p_mw) * q_per_p(min(row["cos_phi"], 1.0))
                elif table.endswith("ward"):
                    p_mw, q_mvar = row["ps_mw"], row["qs_mvar"]
                else:
                    p_mw = row["scaling"] * sum(row[f"p_{phase}_mw"] for phase in "abc")
                    q_mvar = row["scaling"] * sum(row[f"q_{phase}_mvar"] for phase in "abc")
                    if not self._in_phases and is_uneven(row):
                        self._warned["The unbalance of {} is left out: the phases are summed."].append(title)
                values = {"name": label(row.get("name")) or title, "bus": row["bus"], "p_mw": p_mw, "q_mvar": q_mvar}
                if table == "asymmetric_sgen":
                    made = self._build.make(StaticGenerator, title, **values, type=table)
                    self.static_generators += self._connected(made, row)
                else:
                    self.loads += self._connected(self._build.make(Load, title, **values, type=table), row)
                if table == "xward":
                    source = {"p_mw": 0.0, "max_p_mw": 0.0, "vm_pu": row["vm_pu"], **_UNLIMITED_Q}
                    self._add_generator(title, {"bus": f"{title} inner bus"}, **source)


def depends_on_voltage(load: Table) -> bool:
    return any(value for key, value in load.items() if str(key).startswith(("const_z_", "const_i_")))


def _ranges(row: Table) -> Table:
    """The limits that are given. A placeholder says that there is none."""
    given = {key: row[key] for key in _RANGES if key in row}
    return {
        key: value if abs(value) < PLACEHOLDER_MVA else math.copysign(math.inf, value) for key, value in given.items()
    }


def label(value: Any) -> str | None:
    return None if value is None else str(value).strip() or None
