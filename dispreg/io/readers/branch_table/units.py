"""The units that a table's columns may have, and how headers spell them."""

from __future__ import annotations

import re
import unicodedata

PER_UNIT = "pu"

_LENGTH_KM = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "kft": 0.3048, "ft": 0.3048e-3}
# For each key that states a unit, the size of its choices: in ohms (per km), MW, km, kA or MVA, and siemens (per km).
SIZES: dict[str, dict[str, float]] = {
    "impedance_unit": {"ohm": 1.0, "milliohm": 1e-3, PER_UNIT: 1.0}
    | {f"ohm/{length}": 1 / km for length, km in _LENGTH_KM.items()},
    "power_unit": {"kW": 1e-3, "MW": 1.0, "W": 1e-6, PER_UNIT: 1.0},
    "length_unit": _LENGTH_KM,
    "rating_unit": {"A": 1e-3, "kA": 1.0, "kVA": 1e-3, "MVA": 1.0},
    "susceptance_unit": {"S": 1.0, "uS": 1e-6, "uS/km": 1e-6, PER_UNIT: 1.0},
}
CURRENTS = ("A", "kA")
UNIT_KEY = dict.fromkeys(("r", "x", "z"), "impedance_unit") | dict.fromkeys(("p", "q", "s"), "power_unit")
UNIT_KEY |= {"length": "length_unit", "rating": "rating_unit", "b": "susceptance_unit"}

_OHM = "(ohms?|\N{GREEK SMALL LETTER OMEGA})"
_MICROSIEMENS = "[u\N{GREEK SMALL LETTER MU}]s"
_LENGTHS = {"km": "km", "m": "m|meters?|metres?", "mi": "mi|miles?", "kft": "kft|1000ft", "ft": "ft|feet"}
_PER_UNIT = {PER_UNIT: "pu|perunit"}
_IMPEDANCES = {"ohm": _OHM, "milliohm": f"m(illi)?{_OHM}", **_PER_UNIT}
_IMPEDANCES |= {f"ohm/{unit}": f"{_OHM}(/|per)?({spelling})" for unit, spelling in _LENGTHS.items()}
_IMPEDANCES["ohm/km"] += f"|m(illi)?{_OHM}(/|per)({_LENGTHS['m']})"
# For each kind of column, patterns for the units as `squeezed` gives them.
SPELLINGS: dict[str, dict[str, str]] = {
    **dict.fromkeys(("r", "x", "z"), _IMPEDANCES),
    "p": {"kW": "kw", "MW": "mw", "W": "w|watts?", **_PER_UNIT},
    "q": {"kW": "kvars?", "MW": "mvars?", "W": "vars?", **_PER_UNIT},
    "s": {"kW": "kva", "MW": "mva", "W": "va", **_PER_UNIT},
    "length": _LENGTHS,
    "rating": {"A": "a|amps?|amperes?", "kA": "ka", "kVA": "kva", "MVA": "mva"},
    "b": {"S": "s|siemens|mhos?", "uS": _MICROSIEMENS, "uS/km": f"{_MICROSIEMENS}(/|per)?km", **_PER_UNIT},
}


def folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def squeezed(text: str) -> str:
    """The header without letter case, spacing, brackets and points."""
    return re.sub(r"[\s_.,:#*()\[\]{}-]+", "", folded(text))


def spelt_unit(column: str, text: str) -> str | None:
    """The unit of this kind of column that the text is a spelling of."""
    return next((unit for unit, pattern in SPELLINGS[column].items() if re.fullmatch(pattern, squeezed(text))), None)
