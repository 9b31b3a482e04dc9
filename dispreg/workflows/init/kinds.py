"""What a static generator runs on, as far as its type and name tell."""

from __future__ import annotations

import re

from dispreg.data.elements import StaticGenerator

UNTYPED = "untyped generation"

# Abbreviations count as whole words only; the longer stems count at the start of a word.
_SCHEDULED = re.compile(
    r"\b(chp|bhkw|kwk|bess|ess|fc|gt|ccgt|gas|oil|coal|genset)\b"
    r"|\b(diesel|cogen|fuel|brennstoff|batter|akku|bio|hydro|wasser|geotherm|therm|nuclear|lignite|waste|steam|engine"
    r"|gast|micro ?turbine|flywheel)|storage|speicher"
)
_WEATHER = {
    "PV": re.compile(r"\b(pv[as]?|pvsystem|pvgen)\b|\b(solar|[pf]h?otovolta)"),
    "wind": re.compile(r"\b(wp|wt|wtg|wpp|wka|wea|dfig)\b|\b(wind(?!ing|ow|sor)|[eé]oli)"),
    "mixed renewables": re.compile(r"\b(res|vre)\b|\brenewable"),
}
# pandapower's default types name a connection, and say nothing of the source.
_SILENT_TYPES = {"", "wye", "delta", "sgen", "static", "pq", "dg", "der", "current source"}


def uncertain_kind(unit: StaticGenerator) -> str | None:
    """PV, wind, mixed renewables or untyped; None for a unit that is scheduled, or of a type that is not known."""
    stated, name = _words(unit.type or ""), _words(unit.name)
    if _SCHEDULED.search(stated) or _SCHEDULED.search(name):
        return None
    for text in (stated, name):
        for kind, pattern in _WEATHER.items():
            if pattern.search(text):
                return kind
    return UNTYPED if stated in _SILENT_TYPES else None


def _words(text: str) -> str:
    """Splits at digits, marks and changes of case, so that "lv_RES", "PV3" and "roofPV" give their words away."""
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text)
    return " ".join(re.findall(r"[^\W\d_]+", apart.lower()))
