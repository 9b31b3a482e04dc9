"""Notes on how a table's columns were understood, and hints on those that the user must still map."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import pairwise

from dispreg.base.errors import Fault, listed
from dispreg.data.elements import Branch, Load
from dispreg.data.network import Network
from dispreg.data.rules import BusId
from dispreg.io.readers.branch_table.cells import as_bus, is_complex, is_number
from dispreg.io.readers.branch_table.headers import stated_unit
from dispreg.io.readers.branch_table.keys import BRANCH_COLUMNS, COLUMNS, LOAD_COLUMNS
from dispreg.io.readers.branch_table.mapping import TableMapping
from dispreg.io.readers.branch_table.records import Record
from dispreg.io.readers.branch_table.sheets import Column, Sheet
from dispreg.io.readers.branch_table.units import PER_UNIT
from dispreg.io.readers.builder import Builder

_POWER_UNITS = {"q": {"kW": "kvar", "MW": "Mvar", "W": "var"}, "s": {"kW": "kVA", "MW": "MVA", "W": "VA"}}


def add_notes(
    mapping: TableMapping, branches: Sequence[Branch], loads: Sequence[Load], substations: list[BusId], build: Builder
) -> None:
    given = mapping.given
    bases = [f"{given['vn_kv']:g} kV"] if "vn_kv" in given else []
    bases += [f"a base of {given['sn_mva']:g} MVA"] if PER_UNIT in mapping.units.values() else []
    at = f", at {' and '.join(bases)}" if bases else ""
    build.notes.append(f"The branches are read as {_taken(mapping, BRANCH_COLUMNS)}{at}.")
    if taken := _taken(mapping, LOAD_COLUMNS):
        taken += f", at power factor {given['power_factor']:g}" if "power_factor" in given else ""
        taken += "" if "load_bus" in mapping.columns else ", one row for each bus in rising order"
        total = f"{sum(load.p_mw for load in loads):.6g} MW and {sum(load.q_mvar for load in loads):.6g} Mvar"
        build.notes.append(f"The loads are read as {taken}: {total} in all.")
    reason = "" if "substation" in given else ", since no branch leads to it"
    build.notes.append(f"Bus {listed(substations)} is taken for the substation{reason}.")
    used = dict.fromkeys(column.sheet for column in mapping.columns.values())
    build.notes += [note for sheet in used for note in sheet.notes]
    unread = [_title(mapping, c) for sheet in used for c in sheet.columns if c not in mapping.columns.values()]
    unread += [sheet.name for sheet in mapping.book.sheets if sheet not in used and not sheet.computed]
    if unread:
        build.notes.append(f"Not read: {listed(unread, 16)}.")
    for kind, unit in mapping.units.items():
        if (stated := stated_unit(mapping.columns[kind].header, kind)) and stated != unit:
            build.warn(f"{mapping.columns[kind]} is read in {_unit(kind, unit)} as told, against its header.")
    pairs = Counter(frozenset((branch.from_bus, branch.to_bus)) for branch in branches if branch.in_service)
    if parallel := ["-".join(sorted(map(str, pair))) for pair, count in pairs.items() if count > 1]:
        build.warn(f"Branch {listed(parallel)} stands in several rows, which are taken to be in parallel.")


def reversed_rows_note(network: Network, loaded: Iterable[Record]) -> str | None:
    """A row's load is put at its to_bus, which is likely the wrong end if that is the substation's side."""
    upwards = {(network.buses[link.down].id, network.buses[link.up].id) for link in network.links}
    names = [f"{a}-{b}" for a, b in ((row["from_bus"], row["to_bus"]) for row in loaded) if (a, b) in upwards]
    if not names:
        return None
    remedy = "If it belongs to the far end, swap the row's two buses."
    return f"Branch {listed(names)} leads towards the substation, so its row's load is at the near end. {remedy}"


def _taken(mapping: TableMapping, kinds: Collection[str]) -> str:
    parts = []
    for kind in (kind for kind in kinds if kind in mapping.columns):
        unit = f" in {_unit(kind, mapping.units[kind])}" if kind in mapping.units else ""
        parts.append(f"{kind} = {_title(mapping, mapping.columns[kind])}{unit}")
    return ", ".join(parts)


def _title(mapping: TableMapping, column: Column) -> str:
    if column.sheet.is_vector:
        return column.sheet.name
    return f"{column} of {column.sheet.name}" if len(mapping.book.sheets) > 1 else str(column)


def _unit(kind: str, unit: str) -> str:
    return "p.u." if unit == PER_UNIT else _POWER_UNITS.get(kind, {}).get(unit, unit)


def unmapped_faults(mapping: TableMapping) -> Iterator[Fault]:
    remedy = "`dispreg init` writes a study with a [table] to fill in."
    if "from_bus" in mapping.missing:
        hints = (_likely_branches(sheet) for sheet in mapping.book.sheets if not sheet.computed)
        remedy = f"{next(filter(None, hints), '')} {remedy}".strip()
    yield Fault(f"holds {mapping.book if mapping.book.sheets else 'no matrix'}", remedy)
    faults = [mapping.missing[key] for key in mapping.keys if key in mapping.missing]
    columns = [fault.field for fault in faults if fault.field in COLUMNS and fault.problem == "is missing"]
    if len(columns) > 1:
        flag = f"--columns {','.join(f'{kind}=...' for kind in columns)}"
        remedy = f"Give each column's header or number: with {flag}, or in the study's [table]."
        yield Fault("are missing", remedy, "table", ", ".join(columns))
    yield from (fault for fault in faults if len(columns) < 2 or fault.field not in columns)


def _likely_branches(sheet: Sheet) -> str:
    """A hint with the flags to try, if two columns look like the ends of branches and numbers follow them."""
    for at, (start, end) in enumerate(pairwise(sheet.columns)):
        try:
            pairs = [(as_bus(a), as_bus(b)) for a, b in zip(start.cells, end.cells, strict=True)]
        except ValueError:
            continue
        buses, rest = {bus for pair in pairs for bus in pair}, sheet.columns[at + 2 : at + 4]
        if any(a == b for a, b in pairs) or len(buses) > len(pairs) + 1 or not rest or not is_number(rest[0].cells[0]):
            continue
        kinds = ["z"] if any(map(is_complex, rest[0].cells)) else ["r", "x"]
        named = zip(["from_bus", "to_bus", *kinds], [start, end, *rest], strict=False)
        columns = ",".join(f"{kind}={column.number}" for kind, column in named)
        return f"The branches may be those of {sheet.name}, with --columns {columns}."
    return ""
