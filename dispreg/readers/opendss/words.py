"""The words of a command, and how OpenDSS abbreviates their names."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_VALUE = r"""(?:"[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?:[^\s,=!/]|/(?!/))+)"""
_WORD = re.compile(rf"\s*(?:(?P<name>(?>{_VALUE}))\s*=\s*)?(?P<value>{_VALUE})?\s*,?")
_QUOTES = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}


class Word(NamedTuple):
    """``name=value``, or a value alone. ``quote`` opened the value, which OpenDSS then reads as a list or a sum."""

    name: str
    value: str
    quote: str = ""

    def __str__(self) -> str:
        quote = self.quote or ('"' if not self.value or re.search(r"[\s,=!]|//", self.value) else "")
        return f"{self.name}{'=' * bool(self.name)}{quote}{self.value}{_QUOTES.get(quote, '')}"


def words(line: str) -> list[Word]:
    """Up to any comment."""
    found, place = [], 0
    while (match := _WORD.match(line, place)) and match.end() > place:
        place = match.end()
        if match["name"] or match["value"]:
            found.append(Word(_unquoted(match["name"] or "")[0], *_unquoted(match["value"] or "")))
    return found


def _unquoted(text: str) -> tuple[str, str]:
    if text[:1] in _QUOTES:
        return text[1:].removesuffix(_QUOTES[text[0]]), text[0]
    return text, ""


def in_full(name: str, names: Sequence[str]) -> str | None:
    """The lower-case name itself, or else the first that it begins."""
    name = name.lower()
    return name if name in names else next((full for full in names if name and full.startswith(name)), None)


def named(given: Sequence[Word], names: Sequence[str]) -> Iterator[tuple[str | None, Word]]:
    """Each word with its full name, or None if it has none. A bare value is for the name after the last one used."""
    place = -1
    for word in given:
        full = in_full(word.name, names) if word.name else next(iter(names[place + 1 : place + 2]), None)
        place = names.index(full) if full else len(names)
        yield full, word
