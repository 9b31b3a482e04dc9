"""Strict JSON, and typed access to it, for files that may be damaged.

pydantic would take ten times as long to import as a result takes to load, and it accepts a key that comes twice.
"""

from __future__ import annotations

import json
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dispreg.base.errors import Fault, InputError
from dispreg.base.files import PathLike
from dispreg.base.text import SAVE_AS_UTF8, UNDECODED, read_text
from dispreg.data.rules import MAX_MAGNITUDE

FORMATS = {"region": "dispreg.region/1", "union": "dispreg.union/1", "enclosure": "dispreg.enclosure/1"}
MAX_DEPTH = 16
_DAMAGED = "The file is damaged: restore it, or compute the result again."
_KINDS = {str: "text", bool: "true or false", list: "a list", dict: "an object"}


@dataclass(frozen=True)
class Record:
    """A JSON object, and its place in the file for messages."""

    data: dict[str, Any]
    place: str = ""

    def require(self, holds: bool | np.bool_, key: str, problem: str) -> None:
        if not holds:
            raise InputError(Fault(problem, _DAMAGED, self.place, key))

    def require_format(self, kind: str) -> None:
        if (name := self.data.get("format")) == FORMATS[kind]:
            return
        self.require(name not in FORMATS.values(), "format", f"is not that of a {kind}")
        if isinstance(name, str) and name.startswith("dispreg."):
            problem = "is not one that this release opens"
            remedy = "Only regions, unions and enclosures open. If a newer dispreg saved one, upgrade dispreg."
            raise InputError(Fault(problem, remedy, self.place, "format", name))
        raise InputError(Fault("is not a saved result", "Give a file that `save` or --out wrote.", self.place))

    def get(self, key: str, kind: type = object) -> Any:
        self.require(key in self.data, key, "is missing")
        self.require(isinstance(self.data[key], kind), key, f"is not {_KINDS.get(kind)}")
        return self.data[key]

    def choice(self, key: str, choices: tuple[str, ...]) -> Any:
        self.require(self.get(key) in choices, key, f"is not one of {', '.join(choices)}")
        return self.data[key]

    def number(self, key: str) -> float:
        self.require(_is_number(self.get(key)), key, "is not a number of a sensible size")
        return float(self.data[key])

    def numbers(self) -> dict[str, float]:
        return {key: self.number(key) for key in self.data}

    def vector(self, key: str, length: int) -> NDArray[np.float64]:
        self.require(_is_row(self.get(key), length), key, f"is not a list of {length} numbers of a sensible size")
        return np.array(self.data[key], dtype=float)

    def matrix(self, key: str, width: int | None = None) -> NDArray[np.float64]:
        rows = self.get(key, list)
        if width is None:
            width = len(rows[0]) if rows and isinstance(rows[0], list) else 0
        self.require(all(_is_row(row, width) for row in rows), key, f"has a row that is not {width} numbers")
        return np.array(rows, dtype=float).reshape(len(rows), width)

    def record(self, key: str) -> Record:
        return Record(self.get(key, dict), self._inside(key))

    def records(self, key: str) -> list[Record]:
        items = self.get(key, list)
        self.require(all(isinstance(item, dict) for item in items), key, "is not a list of objects")
        return [Record(item, self._inside(f"{key}[{number}]")) for number, item in enumerate(items)]

    def _inside(self, key: str) -> str:
        return f"{self.place}.{key}" if self.place else key


def read_record(path: PathLike) -> Record:
    text = read_text(path)
    if UNDECODED in text:
        raise InputError(Fault("has characters in an unknown encoding", SAVE_AS_UTF8))
    try:
        data = json.loads(text, object_pairs_hook=_object, parse_constant=_finite, parse_float=_finite)
        too_deep = _deeper_than(data, MAX_DEPTH)
    except RecursionError:
        too_deep = True
    except ValueError as error:
        raise InputError(
            Fault(f"is not valid JSON ({error})", "Give a whole file that `save` or --out wrote.")
        ) from None
    if too_deep:
        raise InputError(Fault(f"is nested more than {MAX_DEPTH} deep", _DAMAGED))
    return Record(data if isinstance(data, dict) else {})


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(data := dict(pairs)) < len(pairs):
        raise ValueError(f"the key {Counter(key for key, _ in pairs).most_common(1)[0][0][:40]!r} comes twice")
    return data


def _finite(text: str) -> float:
    if not abs(value := float(text)) < np.inf:
        raise ValueError(f"{text[:40]} is not a finite number")
    return value


def _deeper_than(value: Any, depth: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    items = value.values() if isinstance(value, dict) else value
    return depth == 0 or any(_deeper_than(item, depth - 1) for item in items if type(item) is not float)


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= MAX_MAGNITUDE


def _is_row(value: Any, length: int) -> bool:
    return isinstance(value, list) and len(value) == length and all(map(_is_number, value))
