"""The words of a command, and how OpenDSS abbreviates their names."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_VALUE = r"""(?:"[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?:[^\s,=!/]++|/(?!/))++)"""
_WORD = re.compile(rf"\s*(?:({_VALUE})(?:\s*(=)\s*({_VALUE})?)?)?\s*,?")
_QUOTES = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_NEEDS_QUOTES = re.compile(r"[\s,=!]|//")
_QUOTE_OR_BRACKET = re.compile(r"""["'()\[\]{}]""")


class Word(NamedTuple):
    """``name=value``, or a value alone. OpenDSS reads a value in a ``quote`` as a list, or as arithmetic."""

    name: str
    value: str
    quote: str = ""

    def __str__(self) -> str:
        name, value, quote = self
        if quote or not value or _NEEDS_QUOTES.search(value):
            quote = quote or '"'
            value = f"{quote}{value}{_QUOTES[quote]}"
        return f"{name}={value}" if name else value


def words(line: str) -> list[Word]:
    """The words before any comment. Two commas in a row hold an empty word."""
    found, place = [], 0
    while (match := _WORD.match(line, place)) and match.end() > place:
        place, (first, equals, second) = match.end(), match.groups("")
        name, value = (first, second) if equals else ("", first)
        if name[:1] in _QUOTES or value[:1] in _QUOTES:
            found.append(Word(_unquoted(name)[0], *_unquoted(value)))
        elif name or value or line[place - 1] == ",":
            found.append(Word(name, value))
    return found


def reads_back(given: Sequence[Word]) -> bool:
    """Whether OpenDSS would find the same words in their text. A quote inside a value could end that value early."""
    names, values = ("".join([word[part] for word in given]) for part in (0, 1))
    if not (_QUOTE_OR_BRACKET.search(names + values) or _NEEDS_QUOTES.search(names)):
        return True
    return [word[:2] for word in words(" ".join(map(str, given)))] == [word[:2] for word in given]


def _unquoted(text: str) -> tuple[str, str]:
    if text[:1] in _QUOTES:
        return text[1:].removesuffix(_QUOTES[text[0]]), text[0]
    return text, ""


def in_full(name: str, names: Sequence[str]) -> str | None:
    """The full name that ``name`` stands for: itself in lower case, or else the first of ``names`` that it begins."""
    name = name.lower()
    return name if name in names else next((full for full in names if name and full.startswith(name)), None)


def named(given: Sequence[Word], names: Sequence[str]) -> Iterator[tuple[str | None, Word]]:
    """Each word with its full name, or None if it has none. A bare value is for the name after the last one used."""
    place = -1
    for word in given:
        full = in_full(word.name, names) if word.name else next(iter(names[place + 1 : place + 2]), None)
        place = names.index(full) if full else len(names)
        yield full, word
