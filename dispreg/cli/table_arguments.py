"""The flags that say how to read a network. They mirror a study's [table] and its voltage_bases_kv."""

from __future__ import annotations

import os
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

from dispreg.base.errors import suggest
from dispreg.cli import arguments
from dispreg.cli.paths import InputFile
from dispreg.io.readers.branch_table.keys import COLUMNS, SETTINGS


def add_table_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("for a table of branches, or a MATLAB file with its own matrices")
    kinds: dict[str, tuple[Any, str]] = {
        "vn_kv": (arguments.number, "KV"),
        "sn_mva": (arguments.number, "MVA"),
        "substation": (arguments.names, "BUS,..."),
        "branches": (str, "NAME"),
        "loads": (_sheet_or_file, "NAME"),
        "power_factor": (arguments.number, "PF"),
        "decimal": (str, "MARK"),
    }
    for key, meaning in SETTINGS.items():
        kind, metavar = kinds.get(key, (str, "UNIT"))
        group.add_argument(f"--{key.replace('_', '-')}", type=kind, metavar=metavar, help=meaning)
    text = f"columns by header or number, as in from_bus=2,to_bus=3,r=4,x=5. The keys: {', '.join(COLUMNS)}"
    group.add_argument("--columns", type=_columns, action="extend", metavar="KEY=COLUMN,...", help=text)
    text = "the voltage bases between phases, in place of the script's"
    group = parser.add_argument_group("for an OpenDSS script")
    group.add_argument("--voltage-bases-kv", type=arguments.numbers, metavar="KV,...", help=text)


def table_keywords(args: Namespace) -> dict[str, Any]:
    """The keywords for `read_network`. There are none unless a flag was given."""
    return arguments.keywords(args, *SETTINGS, "voltage_bases_kv") | dict(args.columns or ())


def _sheet_or_file(text: str) -> str:
    """A sheet's name, or a file's path. A file that exists is taken from the current folder, not the table's."""
    return InputFile(os.path.abspath(text)) if os.path.splitext(text)[1] and os.path.isfile(text) else text


def _columns(text: str) -> list[tuple[str, int | str]]:
    pairs: list[tuple[str, int | str]] = []
    # A header may hold a comma, so only one before a key separates.
    for part in re.split(r",(?=\s*\w+\s*=)", text):
        key, equals, column = (piece.strip() for piece in part.partition("="))
        if not equals:
            raise ArgumentTypeError(f"{part!r} is not of the form KEY=COLUMN")
        if key not in COLUMNS:
            raise ArgumentTypeError(f"{key!r} is not a kind of column. {suggest(key, COLUMNS)}")
        if key in dict(pairs):
            raise ArgumentTypeError(f"{key!r} is given twice")
        pairs.append((key, int(column) if re.fullmatch("[0-9]{1,9}", column) else column))
    return pairs
