"""How the name of a column is compared with the names that are expected."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable

_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
# The first that fits: a ratio in brackets, a unit at the end, one in brackets, and one with a prefix anywhere.
_UNITS = (
    re.compile(r"[(\[] *(\w*[^\W\d]/[^\W\d]\w*) *[)\]]"),
    re.compile(r"(?<![^\W_])([kMG]?(?:Wh?|va?rh?|VA)|k[VA]|p\.?u\.?|%)[)\]]?$", re.IGNORECASE),
    re.compile(r"[(\[] *(W|var|k?[VA]|p\.?u\.?|%) *[)\]]"),
    re.compile(r"(?:(?<![^\W_])|(?<=[a-z])(?=[KM]))((?i:[kM](?:Wh?|va?r|VA)))(?![^\W_])"),
)
_LEAST_LIKENESS = 0.8


def header_key(name: object) -> str:
    """The name without letter case and spacing, by which names are compared."""
    return re.sub(r"[\s_]+", "", _plain(str(name))).casefold()


def without_unit(name: str) -> str:
    """The name less a bracket at its end, as in Power (MW)."""
    return match[1] if (match := _BRACKETED.fullmatch(_plain(name))) else name


def stated_unit(name: str) -> str | None:
    """The electrical unit, the "p.u." or "%", or a ratio such as W/m2, that a name states."""
    return next((match[1] for pattern in _UNITS if (match := pattern.search(_plain(name)))), None)


class Names:
    """Looks names up as they are spelt, or else with letter case and spacing left aside."""

    def __init__(self, names: Iterable[str]) -> None:
        self._by_key: dict[str, list[str]] = defaultdict(list)
        for name in names:
            self._by_key[header_key(name)].append(name)

    def fitting(self, given: object) -> list[str]:
        fits = self._by_key.get(header_key(given), [])
        return [name for name in fits if name == given] or fits


def resembled(column: str, names: Collection[str], given: Collection[str]) -> str | None:
    """The one of ``names`` that a column's header may misspell. The names in ``given`` already have a column."""
    key = header_key(without_unit(column))
    absent = {header_key(name): name for name in names if name not in given}
    if close := difflib.get_close_matches(key[:100], absent, 1, _LEAST_LIKENESS):
        return absent[close[0]]
    words = _words(column)
    for other, name in absent.items():
        # Letters that changed places, "PV error" for "PV", and "PV" or "forecast_mw" for "PV.forecast_mw".
        if sorted(key) == sorted(other) or key in other.rsplit(".", 1) or _words(name) in words:
            return name
    owner, dot, field = key.rpartition(".")
    # One half of OWNER.field is right.
    halves = ((name, *header_key(name).rpartition(".")[::2]) for name in (*absent.values(), *given) if "." in name)
    return next((name for name, left, right in halves if dot and (left == owner or right == field)), None)


def _plain(name: str) -> str:
    """With ordinary letters and brackets for the full-width ones of East Asian keyboards."""
    return unicodedata.normalize("NFKC", name)


def _words(name: str) -> str:
    return " {} ".format(" ".join(re.findall(r"[^\W_]+", name.casefold())) or name)
