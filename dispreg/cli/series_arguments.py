"""The flags that say how to read a time series. Each stands for a keyword of `sweep` and `risk`."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from typing import Any

from dispreg.base.errors import Fault, InputError
from dispreg.cli import arguments


def add_series_arguments(parser: ArgumentParser, example: str) -> None:
    """``example`` is a name that a column can be mapped to."""
    group = parser.add_argument_group("reading the table")
    text = f'take values from a column, times a factor: "{example}=Power (kW)*0.001"; repeat it for each name'
    group.add_argument("--column", dest="columns", action="append", metavar="NAME=COLUMN[*FACTOR]", help=text)
    group.add_argument("--time-column", dest="time", metavar="COLUMN", help="the column of times or labels")
    group.add_argument("--start", metavar="TIME", help="the first time or label to use, like 2030-06-01")
    group.add_argument("--end", metavar="TIME", help="the last; a date includes its whole day")
    group.add_argument("--resample", metavar="INTERVAL", help="average the rows over 15min, 1h, 1d and the like")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    arguments.add_table_spelling(parser)


def series_keywords(args: Namespace, names: Iterable[str]) -> dict[str, Any]:
    """The keywords for `sweep` or `risk`. The parameters' ``names`` tell at which "=" to split a --column."""
    from dispreg.io.readers.series.names import Names

    keywords = arguments.keywords(args, "time", "start", "end", "resample", "sheet", "decimal", "dayfirst")
    known = Names(names)
    for text in args.columns or ():
        splits = [(text[:k].strip(), text[k + 1 :].strip()) for k, letter in enumerate(text) if letter == "="]
        if not splits:
            raise InputError(Fault(f"--column {text!r} is not of the form NAME=COLUMN", "Add *FACTOR to scale it."))
        name, column = next((split for split in reversed(splits) if known.fitting(split[0])), splits[0])
        if name in keywords.setdefault("columns", {}):
            raise InputError(Fault(f"--column names {name!r} twice", "Keep one."))
        keywords["columns"][name] = column
    return keywords
