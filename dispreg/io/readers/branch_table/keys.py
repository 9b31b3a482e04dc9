"""The keys of a study's [table], which are also the keywords of `read_network`."""

from __future__ import annotations

import numbers
import os
from collections.abc import Mapping
from typing import Any

from dispreg.data import rules
from dispreg.io.readers.branch_table.units import SIZES, UNIT_KEY, spelt_unit
from dispreg.io.readers.builder import Builder, Table

# As the value of a column or of loads: the table has none, whatever its headers suggest.
ABSENT = ""
# As the value of load_bus: the loads have one row for each bus, in the order of the buses' numbers.
IN_ORDER = "order"

BRANCH_COLUMNS = {
    "from_bus": "the bus at one end of a branch",
    "to_bus": "the bus at its other end",
    "r": "the resistance",
    "x": "the reactance",
    "z": "the impedance as a complex number, in place of r and x",
    "length": "the length, for impedances per length",
    "b": "the whole charging susceptance",
    "status": "whether the branch is closed",
    "rating": "the largest current or apparent power",
}
LOAD_COLUMNS = {
    "load_bus": f'the bus of a load, or "{IN_ORDER}" for one row per bus',
    "p": "the active load",
    "q": "the reactive load",
    "s": "the load as a complex or an apparent power, in place of p and q",
    "pf": "the lagging power factor, in place of q",
    "min_vm_pu": "the bus's lower voltage limit",
    "max_vm_pu": "the bus's upper voltage limit",
    "base_kv": "the nominal voltage, in place of vn_kv",
}
COLUMNS = BRANCH_COLUMNS | LOAD_COLUMNS
SETTINGS = {
    "vn_kv": "the nominal voltage between phases, in kV",
    "sn_mva": "the base power of values in p.u., in MVA",
    "substation": "the substation's bus",
    "branches": "the sheet or matrix that holds the branches",
    "loads": "the sheet, matrix or second file that holds the loads",
    **{key: f"one of {', '.join(sizes)}" for key, sizes in SIZES.items()},
    "power_factor": "the lagging power factor of every load, in place of q",
    "decimal": "the decimal mark, if the file leaves it open",
}
# Each key with its meaning.
TABLE_KEYS = SETTINGS | {key: f"the column of {meaning}" for key, meaning in COLUMNS.items()}


def checked_keys(given: Mapping[str, Any]) -> Table:
    """The keys that have a value, each in its plain form."""
    build = Builder()
    known = build.known_keys({key: value for key, value in given.items() if value is not None}, TABLE_KEYS, "table")
    checked = {key: build.checked(_RULES.get(key, _column), value, "table", key) for key, value in known.items()}
    build.raise_faults()
    return checked


def _column(value: Any) -> int | str:
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise ValueError("is not a column", "Give its header in quotes, or its number, counting from 1.")
    return int(value)


def _source(value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise ValueError("is not a name", "Give the name in quotes.")
    return str(value).strip()


def _unit(key: str) -> rules.Rule:
    def check(value: Any) -> str:
        spelt = (spelt_unit(column, str(value)) for column in UNIT_KEY if UNIT_KEY[column] == key)
        if not (unit := next(filter(None, spelt), None)):
            raise ValueError("is not a known unit", f"Choose from {', '.join(SIZES[key])}.")
        return unit

    return check


_RULES: dict[str, rules.Rule] = {
    "vn_kv": rules.number(1e-6),
    "sn_mva": rules.number(1e-9),
    "substation": rules.many(rules.bus_id),
    "branches": _source,
    "loads": _source,
    **{key: _unit(key) for key in SIZES},
    "power_factor": rules.POWER_FACTOR,
    "decimal": rules.one_of(".", ","),
}
