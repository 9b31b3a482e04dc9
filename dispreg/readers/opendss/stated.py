"""What a script states that the engine does not keep, or cannot tell from its own defaults."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from dispreg.data.rules import MAX_MAGNITUDE
from dispreg.readers.opendss.words import Word

_RATINGS = {"normamps", "normhkva", "kva", "kvas"}
# A property that takes values from other objects, and their class.
_REFERENCES = {name: name for name in ("linecode", "xfmrcode")} | {"geometry": "linegeometry"}
_REFERENCES |= {"wire": "wiredata", "wires": "wiredata", "cncable": "cndata", "cncables": "cndata"}
_REFERENCES |= {"tscable": "tsdata", "tscables": "tsdata"}


@dataclass
class Stated:
    options: dict[str, str] = field(default_factory=dict)
    has_bases: bool = False
    skipped: dict[str, None] = field(default_factory=dict)
    with_library: dict[str, None] = field(default_factory=dict)
    redefined: dict[str, None] = field(default_factory=dict)
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    missing_coordinates: list[str] = field(default_factory=list)
    _is_rated: dict[str, dict[str, bool]] = field(default_factory=dict)

    def has_rating(self, element: str) -> bool:
        kind, _, name = element.lower().partition(".")
        return self._is_rated.get(kind, {}).get(name, False)

    def is_defined(self, kind: str, name: str) -> bool:
        """Whether a further New only edits it."""
        return name in self._is_rated.get(kind, ()) and self.options.get("allowduplicates", "no")[:1] not in "yt"

    def edited(self, kind: str, name: str, given: Sequence[Word], is_pattern: bool) -> None:
        rated = any(word.name in _RATINGS or self._refers_to_rating(kind, word) for word in given)
        members, names = self._is_rated.setdefault(kind, {}), [name]
        if is_pattern:
            names = []
            with suppress(re.error):
                names = list(filter(re.compile(name, re.IGNORECASE).search, members)) if rated else []
        for member in names:
            members[member] = rated or members.get(member, False)

    def _refers_to_rating(self, kind: str, word: Word) -> bool:
        other = kind if word.name == "like" else _REFERENCES.get(word.name)
        return bool(other) and any(self.has_rating(f"{other}.{name}") for name in re.split(r"[\s,]+", word.value))

    def place(self, row: Sequence[str], swap: bool = False) -> None:
        """A bus and its two coordinates. Any other row is passed over, since only a map needs them."""
        with suppress(ValueError):
            x, y = map(float, row[1:3])
            if math.hypot(x, y) < MAX_MAGNITUDE:
                self.coordinates[row[0].lower()] = (y, x) if swap else (x, y)
