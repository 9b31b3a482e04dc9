"""A checked working copy of a pandapower net, so that pandapower's arithmetic sees only sound tables."""

from __future__ import annotations

import copy
import re
from collections.abc import Iterator
from itertools import compress
from typing import Any

from dispreg.base.errors import Fault, InputError, listed, suggest
from dispreg.data import rules
from dispreg.data.network import MAX_BUSES
from dispreg.io.readers.builder import Builder, Table

# pandapower allocates an array as long as the highest index.
MAX_INDEX = 50_000_000

_PHASES = "bus scaling p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar"
_WARD = "bus ps_mw qs_mvar pz_mw qz_mvar"
# The tables that are read, with the columns in which each element in service needs a number.
NEEDED = {
    "bus": "vn_kv",
    "line": "from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km df parallel",
    "trafo": "hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent shift_degree df parallel",
    "trafo3w": "pfe_kw i0_percent shift_mv_degree shift_lv_degree "
    + " ".join(f"{s}_bus sn_{s}_mva vn_{s}_kv vk_{s}_percent vkr_{s}_percent" for s in ("hv", "mv", "lv")),
    "impedance": "from_bus to_bus rft_pu xft_pu rtf_pu xtf_pu sn_mva",
    "switch": "bus element",
    "ext_grid": "bus vm_pu",
    "gen": "bus p_mw vm_pu scaling",
    "sgen": "bus p_mw q_mvar scaling",
    "load": "bus p_mw q_mvar scaling",
    "storage": "bus p_mw q_mvar scaling",
    "motor": "bus pn_mech_mw loading_percent cos_phi efficiency_percent scaling",
    "shunt": "bus p_mw q_mvar step",
    "ward": _WARD,
    "xward": _WARD + " r_ohm x_ohm vm_pu",
    "asymmetric_load": _PHASES,
    "asymmetric_sgen": _PHASES,
}
BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance")
# A column of the working copy: for an element out of service, the name of a value that would be refused in service.
UNSOUND = "dispreg unsound"
_NUMERIC = re.compile(r".*_(mw|mvar|mva|kw|pu|kv|ka|percent|degree|ohm|km|celsius)|tap2?_(pos|neutral|min|max)")
_POSITIVE = re.compile(r"vn_.*kv|sn_.*mva|df|parallel|cos_phi|efficiency_percent")
_FLAGS = "in_service closed slack controllable reactive_capability_curve tap_at_star_point"
_FLAGS += " tap_dependency_table step_dependency_table"
_TRUTH = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}
# How an empty cell of text comes back from a file.
NO_WORD = (None, "", "nan", "None")
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_WORDS = {"et": tuple(SWITCHED), "tap_side": ("hv", "mv", "lv")}
_WORDS["tap_changer_type"] = ("Ratio", "Symmetrical", "Ideal", "Tabular")
_UNMODELLED = "dcline svc tcsc ssc vsc vsc_stacked vsc_bipolar bus_dc line_dc load_dc source_dc"


def rows(net: Any, table: str) -> dict[int, Table]:
    """The elements in service by index, without their empty cells."""
    frame = net[table]
    if not len(frame):
        return {}
    keys, values, filled = frame.columns.tolist(), frame.to_numpy(object).tolist(), frame.notna().to_numpy().tolist()
    found = (dict(compress(zip(keys, row, strict=True), mask)) for row, mask in zip(values, filled, strict=True))
    return {index: row for index, row in zip(frame.index.tolist(), found, strict=True) if row.get("in_service", True)}


def refuse_many_buses(count: int) -> None:
    if count > MAX_BUSES:
        raise InputError(Fault("has too many buses", f"The limit is {MAX_BUSES}.", "network"))


def flow_options(net: Any) -> Table:
    """The options that the net holds for ``runpp``."""
    return net.get("user_pf_options") or {}


def checked_copy(net: Any, build: Builder) -> Any:
    """Raises every fault of the tables at once."""
    import pandapower
    import pandas

    if not isinstance(net, pandapower.pandapowerNet):
        raise InputError(Fault(f"a {type(net).__name__} is not a pandapower net", "For a file, use read_network."))
    refuse_many_buses(len(net.bus))
    net = copy.copy(net)
    for key in ("sn_mva", "f_hz"):
        net[key] = build.checked(rules.POSITIVE, net.get(key), "net", key)
    for table, frame in list(net.items()):
        if isinstance(frame, pandas.DataFrame) and not table.startswith(("_", "res_")):
            net[table] = frame.copy() if len(frame) or table in NEEDED else frame
            if table not in NEEDED and len(frame):
                _report_unread(net, table, build)
    sound = [table for table in NEEDED if _has_layout(net, table, build)]
    if len(sound) == len(NEEDED):
        for table in (table for table in NEEDED if len(net[table])):
            _clean_flags(net[table], table, build)
            _clean_numbers(net[table], table, build)
            for fault in _reference_faults(net, table):
                build.add(fault)
    build.raise_faults()
    net.switch["z_ohm"] = net.switch["z_ohm"].fillna(0.0) if "z_ohm" in net.switch else 0.0
    return net


def _report_unread(net: Any, table: str, build: Builder) -> None:
    if table in _UNMODELLED.split():
        remedy = "Replace it by loads and static generators, or take it out of service."
        build.add(*(Fault("is not modelled", remedy, f"{table} {index}") for index in rows(net, table)))
        net[table] = net[table].iloc[:0]
    elif table == "controller" and (active := rows(net, table)):
        frozen = "taps and set points stay as the file has them, in every load case and step"
        build.warn(f"Controller {listed(active)} is left out: {frozen}.")
    elif {"bus", "from_bus"} & set(net[table].columns) and "in_service" in net[table] and (active := rows(net, table)):
        build.warn(f"{table} {listed(active)} is of a kind that is not known, and is left out.")


def _has_layout(net: Any, table: str, build: Builder) -> bool:
    frame, before = net[table], len(build.faults)
    if not len(frame):
        return True
    wanted = [*NEEDED[table].split(), *(("et", "closed") if table == "switch" else ("in_service",))]
    for column in (column for column in wanted if column not in frame):
        build.add(Fault("is missing", "Add the column, with its name in the table's first row.", table, column))
    for column in frame.columns[frame.columns.duplicated()]:
        build.add(Fault("is given twice", "Keep one of the columns.", table, str(column)))
    for index, repeated in zip(frame.index.tolist(), frame.index.duplicated(), strict=True):
        if build.checked(rules.whole(0, MAX_INDEX), index, table, "index") is not None and repeated:
            build.add(Fault("is used twice", "Give each row its own index.", table, "index", index))
    return len(build.faults) == before


def _report(frame: Any, table: str, column: str, wrong: Any, problem: str, remedy: str, build: Builder) -> None:
    for index, value in frame.loc[wrong, column].items() if wrong.any() else ():
        build.add(Fault(problem, remedy, f"{table} {index}", column, value))


def _clean_flags(frame: Any, table: str, build: Builder) -> None:
    for column in (column for column in _FLAGS.split() if column in frame):
        truth = frame[column].astype(str).str.strip().str.lower().map(_TRUTH)
        wrong = truth.isna() & (frame[column].notna() | (column in ("in_service", "closed")))
        _report(frame, table, column, wrong, "is not true or false", "Give one of them.", build)
        blank = frame.index[truth.isna()].tolist()
        if column == "controllable" and table in ("sgen", "load", "storage") and blank:
            build.notes.append(f"controllable defaults to false for {table} {listed(blank, 3)}.")
        frame[column] = truth.ne(False) if (table, column) == ("gen", "controllable") else truth.eq(True)
    for column, words in _WORDS.items():
        if column in frame:
            blank = frame[column].isna() | frame[column].isin(NO_WORD)
            for index, value in frame.loc[~frame[column].isin(words) & (~blank | (column == "et")), column].items():
                build.add(Fault("is not known", suggest(value, words), f"{table} {index}", column, value))


def _clean_numbers(frame: Any, table: str, build: Builder) -> None:
    import numpy
    import pandas

    needed = NEEDED[table].split()
    used = frame.get("in_service", True)
    for column in [column for column in frame if column in needed or _NUMERIC.fullmatch(str(column))]:
        numbers = pandas.to_numeric(frame[column], errors="coerce").astype(float)
        is_index = column.endswith("bus") or column == "element"
        wrong = ~numpy.isfinite(numbers) if column in needed else numbers.isna() & frame[column].notna()
        remedy = "Give a finite number, with a point for decimals."
        _report(frame, table, column, wrong & (used | is_index), "is not a number", remedy, build)
        if is_index:
            frame[column] = numbers.where(numbers.between(0, MAX_INDEX) & (numbers % 1 == 0), -1).astype(int)
            continue
        small = numpy.zeros(len(frame), dtype=bool)
        if column == "length_km":
            small = numbers < 0
            _report(frame, table, column, small & used, "is out of range", "Give 0 or more.", build)
        elif column in needed and _POSITIVE.fullmatch(column):
            small = numbers <= 0
            _report(frame, table, column, small & used, "is out of range", "Give more than 0.", build)
        if (wrong | small).any():
            frame[UNSOUND] = numpy.where(wrong | small, column, frame.get(UNSOUND, ""))
        # pandapower computes with the elements out of service too.
        numbers = numbers.mask(wrong, 1.0) if column in needed else numbers
        frame[column] = numbers


def _reference_faults(net: Any, table: str) -> Iterator[Fault]:
    frame = net[table]
    for column in (column for column in NEEDED[table].split() if column.endswith("bus")):
        for index, bus in frame.loc[~frame[column].isin(net.bus.index), column].items():
            remedy = "Give the index of a row of the bus table."
            yield Fault("is not a bus of the net", remedy, f"{table} {index}", column, bus if bus >= 0 else None)
    if table != "switch":
        return
    for index, bus, kind, element in frame[["bus", "et", "element"]].itertuples():
        if (target := SWITCHED.get(kind)) is None:
            continue
        ends = [column for column in NEEDED[target].split() if column.endswith("_bus")]
        if element not in net[target].index:
            yield Fault(f"is not a {target} of the net", "Give its index.", f"switch {index}", "element", element)
        elif ends and all(net[target].at[element, end] != bus for end in ends):
            yield Fault(f"is not an end of {target} {element}", "Give one of its buses.", f"switch {index}", "bus", bus)
