"""Units' names in lists that commas separate. A name may hold any character, and in double quotes it is taken whole."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping, Sequence

_QUOTED = r'\s*"(?:[^"]|"")*"\s*'


class Name(str):
    """A name without the spaces or quotes around it. ``written`` keeps them, since they may be part of it."""

    written: str

    def __new__(cls, written: str) -> Name:
        text = written.strip()
        name = super().__new__(cls, text[1:-1].replace('""', '"') if re.fullmatch(_QUOTED, text) else text)
        name.written = written
        return name

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        """A copy is plain text, which must not lose its quotes a second time."""
        return str, (str(self),)


def pieces(text: str) -> list[str]:
    """The text between the commas, apart from those within a quoted name."""
    return re.findall(rf"({_QUOTED}(?:=[^,]*)?|[^,]*),", text + ",")


def matched_list(names: Sequence[Name], units: Collection[str]) -> list[str]:
    """The units that the pieces name. Neighbouring pieces are joined where the comma belongs to a unit's name.

    Of two readings with as few unknown names, the one with the shorter first name is taken.
    """
    longest = 1 + max((unit.count(",") for unit in units), default=0)
    # The best reading of the names from each position on, with its number of unknown ones.
    best: dict[int, tuple[int, list[str]]] = {len(names): (0, [])}

    def readings(start: int) -> Iterator[tuple[int, list[str]]]:
        for end in range(start + 1, min(start + longest, len(names)) + 1):
            name = _matched(Name(",".join(piece.written for piece in names[start:end])), units)
            if name in units or end == start + 1:
                unknown, rest = best[end]
                yield unknown + (name not in units), [name, *rest]

    for start in reversed(range(len(names))):
        best[start] = min(readings(start), key=lambda reading: reading[0])
    return best[0][1]


def matched_keys(values: Mapping[Name, float], units: Collection[str]) -> dict[str, float]:
    return {_matched(name, units): value for name, value in values.items()}


def _matched(name: Name, units: Collection[str]) -> str:
    return next((text for text in (name.written.strip(), str(name), name.written) if text in units), str(name))
