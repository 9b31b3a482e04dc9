"""Choosing the reader for a network file."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dispreg.base.errors import Fault, InputError, listed
from dispreg.base.files import PathLike
from dispreg.base.text import read_bytes, read_text, reading
from dispreg.data.network import Network
from dispreg.io.readers.branch_table.books import TABLE_SUFFIXES, file_book, is_matlab, matrix_book
from dispreg.io.readers.branch_table.keys import checked_keys
from dispreg.io.readers.branch_table.mapping import TableMapping
from dispreg.io.readers.branch_table.network import table_network
from dispreg.io.readers.branch_table.sheets import Book
from dispreg.io.readers.builder import Table
from dispreg.io.readers.matlab.content import matlab_content
from dispreg.io.readers.matpower.case import matpower_network
from dispreg.io.readers.opendss.master import is_opendss, opendss_network
from dispreg.io.readers.pandapower.files import NET_SUFFIXES, read_net
from dispreg.io.readers.pandapower.net import from_pandapower
from dispreg.io.readers.plain import plain_network
from dispreg.io.readers.pypower.case import MAX_PYTHON_BYTES, pypower_fields
from dispreg.io.readers.spreadsheet.workbook import sheet_names
from dispreg.io.readers.toml_text import read_toml

# The suffixes that a study never has.
NETWORK_SUFFIXES = (".m", ".mat", ".py", ".json", ".xlsx", ".csv", ".tsv", ".dss")
_PICKLE_SUFFIXES = (".p", ".pkl", ".pickle")
_PANDAPOWER_SHEETS = {"ext_grid", "dtypes", "line_std_types"}


def read_network(path: PathLike, *, voltage_bases_kv: Sequence[float] | None = None, **table: Any) -> Network:
    """The network in a MATPOWER (.m, .mat), PYPOWER (.py), pandapower (.json, .xlsx) or dispreg (.toml) file.

    An OpenDSS script (.dss, .txt) is read too. ``voltage_bases_kv`` then replaces its list of voltage bases.

    A table of branches (.csv, .txt, .xlsx) or a MATLAB file with its own matrices takes the keys of a study's [table]
    as keywords, such as ``vn_kv=11``, ``impedance_unit="ohm"`` or ``r=4``.
    """
    file = Path(path)
    suffix, name = file.suffix.lower(), _name(file)
    with reading(path):
        given = checked_keys(table)
        if is_opendss(file):
            refuse_table_keys(given)
            return opendss_network(file, name, voltage_bases_kv)
        if voltage_bases_kv is not None:
            raise InputError(Fault("is only for an OpenDSS script", "Leave it out.", field="voltage_bases_kv"))
        if isinstance(content := _tables_or_case(file, given), Book):
            return table_network(TableMapping(content, given, file.parent), name)
        refuse_table_keys(given)
        if content is not None:
            return matpower_network(content, name)
        if suffix == ".toml":
            return network_from_toml(read_toml(path), file)
        if suffix == ".py":
            return matpower_network(pypower_fields(read_text(path, MAX_PYTHON_BYTES), name), name)
        if suffix in NET_SUFFIXES:
            net = read_net(file)
            net.name = name
            return from_pandapower(net)
        if suffix in _PICKLE_SUFFIXES:
            remedy = "Save the net with pandapower.to_json."
            raise InputError(Fault("is a pickle, which is never read since it can run code", remedy))
        remedy = f"Give a {', '.join(dict.fromkeys(NETWORK_SUFFIXES + TABLE_SUFFIXES))} or .toml file."
        remedy = "Save it as .xlsx." if suffix in (".xls", ".xlsb", ".xlsm", ".ods") else remedy
        raise InputError(Fault("is not a kind of network file that can be read", remedy))


def table_mapping(path: PathLike, **table: Any) -> Table | None:
    """The keys of [table] for this file: those given and those found. None if it is no table.

    A key that is needed and not known has the value None.
    """
    with reading(path):
        given = checked_keys(table)
        content = None if is_opendss(Path(path)) else _tables_or_case(Path(path), given)
        return TableMapping(content, given, Path(path).parent).keys if isinstance(content, Book) else None


def network_from_toml(document: Table, path: Path) -> Network:
    return plain_network(document, _name(path))


def refuse_table_keys(table: Table) -> None:
    """Passing over them would let the user think that they hold."""
    if table:
        problem = f"is not a table of branches, so {listed(table)} cannot be given"
        raise InputError(Fault(problem, "Leave out the table's flags or keys: this format states its own."))


def _name(path: Path) -> str:
    return path.stem.strip() or "network"


def _tables_or_case(path: Path, given: Table) -> Book | Table | None:
    """The file's tables, or the fields of a MATPOWER case. To name its branches makes even a case a table."""
    suffix = path.suffix.lower()
    if is_matlab(path):
        content = matlab_content(path, as_case="branches" not in given)
        return matrix_book(content.variables) if content.fields is None else content.fields
    if suffix == ".xlsx" and "branches" not in given and sheet_names(read_bytes(path)) & _PANDAPOWER_SHEETS:
        return None
    return file_book(path) if suffix in TABLE_SUFFIXES else None
