"""Which column holds which quantity: the user's keys, completed from the headers, and the keys still missing."""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from dispreg.base.errors import Fault, InputError, listed
from dispreg.data.network import MAX_BUSES
from dispreg.data.rules import BusId
from dispreg.io.readers.branch_table import columns
from dispreg.io.readers.branch_table.cells import as_bus, is_complex, is_nothing
from dispreg.io.readers.branch_table.headers import stated_unit
from dispreg.io.readers.branch_table.keys import ABSENT, COLUMNS, IN_ORDER, LOAD_COLUMNS, SETTINGS, TABLE_KEYS
from dispreg.io.readers.branch_table.sheets import Book, Cell, Column, Sheet
from dispreg.io.readers.branch_table.units import CURRENTS, PER_UNIT, UNIT_KEY
from dispreg.io.readers.builder import Table


class TableMapping:
    """``columns`` and ``units`` are by kind of column. ``missing`` has a fault for each key that the user must give."""

    def __init__(self, book: Book, given: Table, folder: Path) -> None:
        self.book, self.given = book, given
        self.columns: dict[str, Column] = {}
        self.units: dict[str, str] = {}
        self.missing: dict[str, Fault] = {}
        self._keys = dict(given)
        self._branches = columns.branch_sheet(book, given)
        self._loads = columns.load_sheet(book, given, self._branches, folder)
        if os.path.isabs(given.get("loads", "")):
            with suppress(ValueError):  # On another drive there is no relative path.
                self._keys["loads"] = Path(os.path.relpath(given["loads"], folder)).as_posix()
        for kind in COLUMNS:
            self._take_given(kind)
        self._find_branch_columns()
        self._find_load_columns()
        self._find_units()
        self._find_substation()

    @property
    def keys(self) -> Table:
        """The keys of [table]. Those that are missing are None."""
        keys = self._keys | dict.fromkeys(self.missing)
        return {key: keys[key] for key in TABLE_KEYS if key in keys}

    def _sheet(self, kind: str) -> Sheet | None:
        return self._loads if kind in LOAD_COLUMNS else self._branches

    def _take_given(self, kind: str) -> None:
        name = self.given.get(kind, ABSENT)
        if name == ABSENT or (kind, name) == ("load_bus", IN_ORDER):
            return
        if column := columns.named_column(self.book, self._sheet(kind), kind, name):
            self.columns[kind] = column
        else:
            self._need("loads" if kind in LOAD_COLUMNS else "branches")

    def _find(self, kind: str, needed: bool = False) -> bool:
        """Looks for the column of this kind. True if there is one, or several of which the user must choose."""
        if kind in self.given:
            if needed and self.given[kind] == ABSENT and kind not in LOAD_COLUMNS:
                self._need(kind, "cannot be left out")
            return self.given[kind] != ABSENT
        found = columns.headed_columns(self.book, self._sheet(kind), kind, self.columns.values())
        if len(found) == 1:
            self.columns[kind] = found[0]
            self._keys[kind] = columns.reference(found[0], self._sheet(kind))
        elif found:
            self._need(kind, f"may be any of {listed(found)}")
        elif needed:
            self._need(kind)
        return bool(found)

    def _find_branch_columns(self) -> None:
        self._find("from_bus", needed=True)
        self._find("to_bus", needed=True)
        self._refuse_both("z", "r", "x")
        if self.given.get("z") or self._find("r") or not self._find("z"):
            for kind in () if self.given.get("z") else ("r", "x"):
                if kind not in self.columns:
                    self._find(kind, needed=True)
        for kind in ("b", "status", "rating"):
            self._find(kind)
        if self._branches is None and "from_bus" not in self.columns:
            self._need("branches")
        elif self._branches and len(self.book.sheets) > 1:
            self._keys.setdefault("branches", self._branches.name)

    def _find_load_columns(self) -> None:
        if ABSENT in (self.given.get("loads"), self.given.get("p")) and not self.given.get("s"):
            return
        self._refuse_both("s", "p", "q")
        self._refuse_both("q", "pf", "power_factor")
        self._refuse_both("pf", "power_factor")
        if not self.given.get("s") and (self._find("p") or not self._find("s")) and "p" not in self.columns:
            self._find("p", needed=True)
        power = self.columns.get("p") or self.columns.get("s")
        if self._loads is None and power is None:
            if len(self.book.sheets) > 1 or "from_bus" not in self.missing:
                self._need("loads")
        elif self._loads and (self._loads is not self._branches or len(self.book.sheets) > 1):
            self._keys.setdefault("loads", self._loads.name)
        self._loads = self._loads or (power.sheet if power else None)
        is_apparent = "s" in self.columns
        if not (self.given.get("pf") or "power_factor" in self.given):
            if not is_apparent and not self._find("q") and not self._find("pf"):
                self._find("q", needed=True)
            elif is_apparent and not any(map(is_complex, self.columns["s"].cells)) and not self._find("pf"):
                self._need("power_factor")
        self._find_load_bus()
        for kind in ("min_vm_pu", "max_vm_pu", "base_kv"):
            self._find(kind)

    def _find_load_bus(self) -> None:
        if self._find("load_bus") or self._loads is None:
            return
        if self._loads is self._branches and "to_bus" in self.columns:
            self.columns["load_bus"] = self.columns["to_bus"]
            self._keys["load_bus"] = self._keys["to_bus"]
        elif set(self._loads.columns) <= set(self.columns.values()):
            self._keys["load_bus"] = IN_ORDER
        elif self._loads is not self._branches:
            self._need("load_bus")

    def _refuse_both(self, one: str, *others: str) -> None:
        if self.given.get(one) and (other := next((key for key in others if self.given.get(key)), None)):
            raise InputError(Fault(f"is given together with {other}", "Keep one of them.", "table", one))

    def _find_units(self) -> None:
        for kind in ("r", "x", "z", "p", "q", "s", "b", "rating"):
            self._find_unit(kind)
        if any("/" in unit for unit in self.units.values()):
            self._find("length", needed=True)
            self._find_unit("length")
        else:
            self.columns.pop("length", None)
        for key in set(UNIT_KEY.values()):
            if len(units := {unit for kind, unit in self.units.items() if UNIT_KEY[kind] == key}) == 1:
                self._keys[key] = units.pop()
        if PER_UNIT in self.units.values() and "sn_mva" not in self.given:
            self._need("sn_mva", "is needed for values in p.u.")
        electrical = {self.units.get(kind) for kind in ("r", "x", "z", "b") if kind in self.units}
        needs_voltage = electrical != {PER_UNIT} or self.units.get("rating") in CURRENTS
        if needs_voltage and "vn_kv" not in self.given and "base_kv" not in self.columns:
            self._need("vn_kv")

    def _find_unit(self, kind: str) -> None:
        key, column = UNIT_KEY[kind], self.columns.get(kind)
        if column is None:
            if (kind in self.missing or self.given.get(kind)) and key not in self.given:
                self._need(key)
        elif unit := self.given.get(key) or stated_unit(column.header, kind):
            self.units[kind] = unit
        elif kind in ("b", "rating") and all(map(is_nothing, column.cells)):
            del self.columns[kind]
        else:
            self._need(key, f"is not stated for {column}, and is never guessed")

    def _find_substation(self) -> None:
        if not {"from_bus", "to_bus"} <= self.columns.keys():
            return
        starts, ends = (dict.fromkeys(self.columns[kind].cells) for kind in ("from_bus", "to_bus"))
        if (count := len(starts | ends)) > MAX_BUSES:
            raise InputError(Fault(f"has {count} buses", f"The limit is {MAX_BUSES}."))
        if "substation" not in self.given:
            fed = set(_buses(ends))
            if len(unfed := [bus for bus in _buses(starts) if bus not in fed]) == 1:
                self._keys["substation"] = unfed[0]
            else:
                self._need("substation", f"may be any of {listed(unfed)}" if unfed else "is missing")
        else:
            buses = self.given["substation"]
            self._keys["substation"] = buses[0] if len(buses) == 1 else list(buses)

    def _need(self, key: str, problem: str = "is missing") -> None:
        flag = f"--{key.replace('_', '-')}" if key in SETTINGS else f"--columns {key}=..."
        remedy = f"Give {TABLE_KEYS[key]}: with {flag}, or as {key} in the study's [table]."
        if key in ("loads", "p", "q"):
            remedy += ' If there is none, give "".'
        self.missing.setdefault(key, Fault(problem, remedy, "table", key))


def _buses(cells: Iterable[Cell]) -> list[BusId]:
    """The distinct buses in the cells. Other cells are skipped here, and reported when the rows are read."""
    buses = []
    for cell in cells:
        with suppress(ValueError):
            buses.append(as_bus(cell))
    return list(dict.fromkeys(buses))
