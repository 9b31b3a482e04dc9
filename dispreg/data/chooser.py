"""Choosing elements of a network by name, index or type."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any, TypeVar

from dispreg.base.errors import Fault, raise_faults, suggest
from dispreg.data import rules
from dispreg.data.rules import Validated, field, many

_Member = TypeVar("_Member")


@dataclass(frozen=True, kw_only=True)
class Chooser(Validated):
    """Chooses every element that matches one of ``names``, ``indices`` or ``types``.

    Names and types ignore case and may hold the wildcards * and ?. A name that no element has may be one like "load 7".
    """

    names: Sequence[str] = field(many(rules.text), ())
    indices: Sequence[int] = field(many(rules.INDEX), ())
    types: Sequence[str] = field(many(rules.text), ())

    def joint_faults(self) -> Iterator[Fault]:
        if not (self.names or self.indices or self.types):
            yield Fault("chooses nothing", 'Give names, indices or types; names = ["*"] chooses all.', self.title)

    def choose(self, elements: Sequence[_Member]) -> tuple[_Member, ...]:
        chosen: set[int] = set()
        faults = []
        for key, attribute in (("names", "name"), ("indices", "index"), ("types", "type")):
            values = [getattr(element, attribute) for element in elements]
            for wanted in getattr(self, key):
                if key == "names":
                    found = _with_name(wanted, elements)
                else:
                    found = [number for number, value in enumerate(values) if _matches(value, wanted)]
                if not found:
                    remedy = suggest(wanted, (value for value in values if value is not None))
                    faults.append(Fault("matches nothing in the network", remedy, self.title, key, wanted))
                chosen.update(found)
        raise_faults(faults)
        return tuple(elements[number] for number in sorted(chosen))


def named(wanted: str, elements: Sequence[_Member]) -> list[_Member]:
    """The elements that one entry of a chooser's ``names`` stands for."""
    return [elements[number] for number in _with_name(wanted, elements)]


def _with_name(wanted: str, elements: Sequence[Any]) -> list[int]:
    found = [number for number, element in enumerate(elements) if _matches(element.name, wanted)]
    return found or [number for number, element in enumerate(elements) if name_by_index(element) == _plain(wanted)]


def name_by_index(element: Any) -> str | None:
    """pandapower's table and the element's index, such as "load 7" or "sgen 2"."""
    table = {"load": "load", "static generator": "sgen", "transformer": "trafo"}[element.kind]
    return None if element.index is None else f"{table} {element.index}"


def _matches(value: str | int | None, wanted: str | int) -> bool:
    if isinstance(value, str) and isinstance(wanted, str):
        return fnmatchcase(_plain(value), _plain(wanted).replace("[", "[[]"))
    return value == wanted


def _plain(text: str) -> str:
    return as_seen(text).lower()


def as_seen(name: str) -> str:
    """Equal for names that look the same: macOS stores an accent apart, and copied text has no-break spaces."""
    return unicodedata.normalize("NFC", name).replace("\N{NO-BREAK SPACE}", " ")
