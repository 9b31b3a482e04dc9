"""What a script states that the engine does not keep, or cannot tell from its own defaults."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from dispreg.base.errors import Fault, raise_faults
from dispreg.data.rules import MAX_MAGNITUDE
from dispreg.io.readers.opendss.words import Word

# A file and the number of a line.
Place = tuple[str, int]

# Wires and geometries have no default rating, so any rating that they give a line is a stated one.
_RATINGS = {"normamps", "normhkva", "kva", "kvas", "geometry", "wires", "cncables", "tscables"}
# These properties replace an element's rating by that of another object.
_REFERENCES = {"linecode", "xfmrcode", "like"}
_RATED = "has a rating"
# The engine crashes at the next solve if an element has the first property and lacks the second.
_NEEDED = {
    "reactor": (("rmatrix", "xmatrix"), ("xmatrix", "rmatrix")),
    "invcontrol": (("monbus", "monbusesvbase"),),
}


@dataclass
class Stated:
    options: dict[str, str] = field(default_factory=dict)
    has_bases: bool = False
    solve_is_due: bool = False  # A Solve is carried out only once a later command builds on it.
    skipped: dict[str, None] = field(default_factory=dict)
    with_library: dict[str, None] = field(default_factory=dict)
    redefined: dict[str, None] = field(default_factory=dict)
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    missing_coordinates: list[str] = field(default_factory=list)
    unfollowed_options: dict[str, None] = field(default_factory=dict)
    # The lines that go on after an empty value.
    cut_short: list[Place] = field(default_factory=list)
    # By class and name, the properties that were given.
    _given: dict[str, dict[str, set[str]]] = field(default_factory=dict)
    _incomplete: dict[str, Fault] = field(default_factory=dict)

    def has_rating(self, element: str) -> bool:
        kind, _, name = element.lower().partition(".")
        return _RATED in self._given.get(kind, {}).get(name, ())

    def with_property(self, kind: str, name: str) -> list[str]:
        return [f"{kind}.{member}" for member, given in self._given.get(kind, {}).items() if name in given]

    def last_of(self, kind: str) -> str:
        return next(reversed(self._given.get(kind, {})), "")

    def is_on(self, option: str) -> bool:
        return self.options.get(option, "").startswith(("y", "t"))

    def is_defined(self, kind: str, name: str) -> bool:
        return name in self._given.get(kind, ())

    def edited(self, kind: str, name: str, given: Sequence[Word], place: Place, is_pattern: bool = False) -> None:
        members, names = self._given.setdefault(kind, {}), [name]
        if is_pattern:
            names = []
            with suppress(re.error):
                names = list(filter(re.compile(name, re.IGNORECASE).search, members))
        for member in names:
            own = members.setdefault(member, set())
            for word in given:
                own.add(word.name)
                if word.name in _RATINGS:
                    own.add(_RATED)
                elif word.name in _REFERENCES:
                    own.discard(_RATED)
                    others = self._given.get(kind if word.name == "like" else word.name, {})
                    other = others.get(word.value.lower(), set())
                    own |= other if word.name == "like" else other & {_RATED}
            if kind in _NEEDED:
                self._check_complete(kind, member, place)

    def _check_complete(self, kind: str, name: str, place: Place) -> None:
        element, given = f"{kind}.{name}", self._given[kind][name]
        for first, second in _NEEDED[kind]:
            if first in given and second not in given:
                fault = Fault(f"{element} has {first} but no {second}", "Give both.", f"line {place[1]}", file=place[0])
                self._incomplete.setdefault(element, fault)
                return
        self._incomplete.pop(element, None)

    def raise_if_incomplete(self) -> None:
        raise_faults(self._incomplete.values())

    def place(self, row: Sequence[str], swap: bool = False) -> None:
        """Records a row that has a bus and its two coordinates. Only a map needs them, so a bad row is no error."""
        with suppress(ValueError):
            x, y = map(float, row[1:3])
            if math.hypot(x, y) < MAX_MAGNITUDE:
                self.coordinates[row[0].lower()] = (y, x) if swap else (x, y)
