"""Refusing a case with too many buses before its text is parsed, which takes far longer."""

from __future__ import annotations

import re

from dispreg.base.errors import Fault, InputError
from dispreg.data.network import MAX_BUSES

_BUS_TABLE = re.compile(r"^[ \t]*+((?:\w++\.)?bus)[ \t]*+=[ \t]*+\[([^\]]*+)", re.MULTILINE)
_ROW = re.compile(r"[;\n][ \t]*+\d")


def refuse_many_buses(text: str) -> None:
    """Counts the rows of a bus table that is written out. A computed table is counted later, once it is known."""
    if "%{" in text or "#{" in text:  # A block comment may hold a table.
        return
    for table in _BUS_TABLE.finditer(text):
        rows = re.sub(r"[%#].*|\.\.\..*\n", "", table[2])
        if (count := len(_ROW.findall(";" + rows))) > MAX_BUSES:
            raise InputError(Fault(f"has {count} rows", f"The limit is {MAX_BUSES}.", field=table[1]))
