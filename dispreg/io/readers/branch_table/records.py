"""The values in the mapped columns, row by row."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from dispreg.base.errors import Fault, InputError
from dispreg.data import rules
from dispreg.io.readers.branch_table.cells import as_bus, as_closed, as_number, is_blank, is_complex, real_parts
from dispreg.io.readers.branch_table.mapping import TableMapping
from dispreg.io.readers.branch_table.sheets import Cell, Column, shown
from dispreg.io.readers.builder import Builder
from dispreg.io.readers.spreadsheet.numbers import Numbers

Record = dict[str, Any]

_NOT_NUMBERS = {"from_bus": as_bus, "to_bus": as_bus, "load_bus": as_bus, "status": as_closed}
_OPTIONAL = ("b", "rating", "min_vm_pu", "max_vm_pu", "base_kv")
_POWER = ("p", "q", "s")
_VOLTAGE_LIMIT = rules.number(0, 10)
_RANGES = dict.fromkeys(("length", "rating", "base_kv"), rules.NON_NEGATIVE)
_RANGES |= {"pf": rules.POWER_FACTOR, "min_vm_pu": _VOLTAGE_LIMIT, "max_vm_pu": _VOLTAGE_LIMIT}
_MOST_FAULTS = 20


def records(mapping: TableMapping, kinds: Collection[str], build: Builder) -> list[tuple[str, Record]]:
    """Each row's place in the file, and its values by kind of column, in the table's units."""
    columns = {kind: mapping.columns[kind] for kind in kinds if kind in mapping.columns}
    if not columns:
        return []
    _check_columns(columns, mapping)
    sheet = next(column.sheet for kind, column in columns.items() if kind != "load_bus" or len(columns) == 1)
    numeric = (column for kind, column in mapping.columns.items() if kind not in _NOT_NUMBERS)
    texts = {
        cell: None for column in numeric if column.sheet is sheet for cell in column.cells if isinstance(cell, str)
    }
    numbers = Numbers(
        [part for text in texts for part in real_parts(text)], mapping.given.get("decimal"), sheet.usual_decimal
    )
    found = []
    for row, cells in enumerate(zip(*(column.cells for column in columns.values()), strict=True)):
        # Of two tables side by side, one ends first.
        if all(map(is_blank, cells)) and ("load_bus" in columns or "from_bus" in columns):
            continue
        named = dict(zip(columns, cells, strict=True))
        has_load = not all(is_blank(named.get(kind, "")) for kind in _POWER)
        record = {}
        for kind, cell in named.items():
            if not (is_blank(cell) and kind in _OPTIONAL) and (has_load or kind not in (*_POWER, "pf")):
                try:
                    record[kind] = _value(kind, cell, numbers)
                except ValueError as error:
                    place, column = columns[kind].sheet.place(row), columns[kind]
                    build.add(Fault(error.args[0], error.args[-1], place, column.header or str(column), shown(cell)))
        if len(build.faults) >= _MOST_FAULTS:
            build.raise_faults()
        found.append((sheet.place(row), record))
    return found


def _value(kind: str, cell: Cell, numbers: Numbers) -> Any:
    if kind in _NOT_NUMBERS:
        return _NOT_NUMBERS[kind](cell)
    value = as_number(cell, numbers)
    if kind in ("z", "s"):
        return complex(rules.FINITE(value.real), rules.FINITE(value.imag))
    if value.imag:
        raise ValueError("is a complex number", "Map a complex impedance as z, and a complex load as s.")
    return _RANGES.get(kind, rules.FINITE)(value.real)


def _check_columns(columns: Mapping[str, Column], mapping: TableMapping) -> None:
    def refuse(kind: str, problem: str, remedy: str) -> InputError:
        return InputError(Fault(problem, remedy, "table", kind, mapping.keys.get(kind)))

    first = next(iter(columns))
    for kind, column in columns.items():
        if len(column.cells) != len(columns[first].cells):
            problem = f"has {len(column.cells)} rows, and {first} has {len(columns[first].cells)}"
            raise refuse(kind, problem, "Choose columns of one length.")
        owner = next(other for other, same in mapping.columns.items() if same is column)
        if owner != kind and (kind != "load_bus" or owner not in _NOT_NUMBERS):
            raise refuse(kind, f"is the column of {owner} too", "Give each its own column.")
    if "z" in columns and not any(map(is_complex, columns["z"].cells)):
        raise refuse("z", "holds no complex number", "Map the resistance as r and the reactance as x.")
    has_factor = "pf" in columns or "power_factor" in mapping.given
    if "s" in columns and has_factor and any(map(is_complex, columns["s"].cells)):
        raise refuse("s", "is complex, so it has its own power factor", "Leave the power factor out.")
    powers = [columns[kind] for kind in _POWER if kind in columns]
    if powers and all(is_blank(cell) for column in powers for cell in column.cells):
        remedy = 'If it has formulas, open and save the file in Excel. If there is no load, give loads = "".'
        raise refuse("p" if "p" in columns else "s", "is an empty column", remedy)
