"""Drawing names in any script: with an installed font that has their letters, or else as stand-ins with a key."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import count, product
from string import ascii_uppercase
from typing import Any

from matplotlib import font_manager
from matplotlib.axis import Axis
from matplotlib.font_manager import FontEntry, FontProperties, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from dispreg.base.errors import warn

# Fonts of last resort, which draw a box for every letter.
_PLACEHOLDERS = re.compile(r"last ?resort|adobe (blank|notdef)", re.IGNORECASE)


def make_legible(owner: Any) -> None:
    """Changes only those texts of a figure or axes whose own font lacks a letter."""
    missing: set[str] = set()
    texts = owner.findobj(Text)
    for text in texts:
        lacking = frozenset(letter for letter in text.get_text() if not letter.isascii())
        for family in text.get_fontfamily() if lacking else ():
            lacking = _lacking(lacking, family)
        if lacking:
            families, lacking = _fallbacks(lacking)
            text.set_fontfamily([*text.get_fontfamily(), *families])
            missing |= lacking
    if missing:
        _use_stand_ins(owner, texts, missing)


def _use_stand_ins(owner: Any, texts: list[Text], missing: set[str]) -> None:
    run = re.compile(f"[{''.join(missing)}]+")
    written = "\n".join(text.get_text() for text in texts)
    unused = (mark for mark in _marks() if mark not in written)
    key = dict(zip(dict.fromkeys(run.findall(written)), unused, strict=False))

    def legible(text: Text) -> str:
        return run.sub(lambda found: key[found[0]], text.get_text())

    # An axis writes its ticks' labels anew whenever it is drawn.
    for axis in owner.findobj(Axis):
        if any(run.search(label.get_text()) for label in axis.get_ticklabels()):
            axis.set_ticks(axis.get_ticklocs(), [legible(label) for label in axis.get_ticklabels()])
    for text in texts:
        text.set_text(legible(text))
    meanings = ", ".join(f"{mark} for {letters}" for letters, mark in key.items())
    remedy = "Install a font for that script, such as one of the Noto family."
    warn(f"no installed font has some letters, so the plot shows {meanings}. {remedy}", stacklevel=2)


def _marks() -> Iterator[str]:
    return (f"[{''.join(letters)}]" for size in count(1) for letters in product(ascii_uppercase, repeat=size))


@cache
def _fallbacks(letters: frozenset[str]) -> tuple[tuple[str, ...], frozenset[str]]:
    """The installed font families that have these letters, and the letters that no font has."""
    families = []
    while letters:
        font = min(_installed(), key=lambda font: len(letters - _found(letters, font.fname)), default=None)
        if font is None or not _found(letters, font.fname):
            break
        if font.name not in fontManager.get_font_names():
            fontManager.addfont(font.fname)
        if (left := _lacking(letters, font.name)) == letters:
            break
        families.append(font.name)
        letters = left
    return tuple(families), letters


@cache
def _installed() -> list[FontEntry]:
    """Upright fonts, the plainest first. matplotlib's own list lacks any that were installed after its first use."""
    fonts = []
    for path in sorted({*(font.fname for font in fontManager.ttflist), *font_manager.findSystemFonts()}):
        with suppress(OSError, RuntimeError, ValueError):
            font = font_manager.ttfFontProperty(FT2Font(path))
            if font.style == "normal" and not _PLACEHOLDERS.search(font.name):
                fonts.append(font)
    return sorted(fonts, key=lambda font: (font.weight != 400, "Sans" not in font.name, len(font.name)))


def _lacking(letters: frozenset[str], family: str) -> frozenset[str]:
    try:
        path = fontManager.findfont(FontProperties(family=[family]), fallback_to_default=False)
    except ValueError:
        return letters
    return letters - _found(letters, path)


def _found(letters: frozenset[str], path: str) -> set[str]:
    font = font_manager.get_font(path)
    return {letter for letter in letters if font.get_char_index(ord(letter))}
