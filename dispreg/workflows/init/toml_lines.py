"""Tables and comments as lines of TOML, in which a user's text stays text."""

from __future__ import annotations

import json
import textwrap
from collections.abc import Iterable
from typing import Any

from dispreg.io.readers.builder import Table

_WIDTH = 120


def table(name: str, values: Table, remark: str = "") -> list[str]:
    header = "[limits]" if name == "limits" else f"[[{name}]]"
    if remark:
        header += f"  ## {printable(remark)}"
    return [header, *(entry(key, value) for key, value in values.items() if value is not None)]


def entry(key: str, value: Any) -> str:
    return f"{key} = {_value(value)}"


def switched_off(lines: Iterable[str]) -> list[str]:
    return [f"# {line}" for line in lines]


def prose(text: str) -> list[str]:
    """Marked ##, so that it stays a comment when a block around it is uncommented."""
    return textwrap.wrap(printable(text), _WIDTH, initial_indent="## ", subsequent_indent="##   ")


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _value(value: Any) -> str:
    if isinstance(value, str):
        quoted = json.dumps(value, ensure_ascii=False)
        return "".join(letter if letter.isprintable() else f"\\U{ord(letter):08x}" for letter in quoted)
    if isinstance(value, bool):
        return str(value).lower()
    return f"[{', '.join(map(_value, value))}]" if isinstance(value, tuple | list) else repr(value)
