"""What a column's header says of its content and its unit."""

from __future__ import annotations

import functools
import re

from dispreg.io.readers.branch_table.units import SPELLINGS, folded, spelt_unit, squeezed

_BUS = "(bus(bar)?|node|nodo|noeud|knoten|barra|节点|母线)"
_NUMBER = "(no|nr|num|number|id|idx|index|name|号|编号)"
_OF_LINE = "(line|branch|br|series|total|支路|线路)?"
_AT_BUS = f"(at)?((receiving|recv|to)(end)?)?{_BUS}?"
_LOAD = f"({_AT_BUS}(nominal|nom|peak|base|total)?(load|demand|负荷)?{_AT_BUS})"
_LONGEST = 80
# Before a unit, as in "P (100 kW)", "R (1e-3 pu)" or "R (mΩ/km)". It leaves the unit to the user.
_FACTOR = re.compile(r"\d0|\de[-+\N{MINUS SIGN}]?\d|[(\[][^)\]]*\d[^)\]]*$|(?<![a-z])[kmu\N{GREEK SMALL LETTER MU}] ?$")


def _end(words: str, others: str) -> str:
    return f"{_OF_LINE}({_BUS}?({words})(end)?({_BUS}[ij]?)?{_NUMBER}?|{others})"


def _power(symbol: str, words: str) -> str:
    return f"{_LOAD}({symbol}[ldj]?|({words})(power)?{_LOAD}(power)?({symbol}[ld]?)?){_LOAD}"


# Patterns for a header without its unit, as `squeezed` gives it.
_NAMES = {
    "from_bus": _end(
        "from|frm?|send(ing)?|start|source|origin|parent|upstream|von|de|desde|origen|首端?|起始?|始端",
        f"[fs]{_BUS}|{_BUS}[1ia]|fb|se|nl|起点",
    ),
    "to_bus": _end(
        "to|rec(eiving|ieving|eive|v)?|end(ing)?|target|destination|child|downstream|nach|para|hasta|destino|末端?|终止",
        f"[tr]{_BUS}|{_BUS}[2jb]|tb|re|终点",
    ),
    "r": f"{_OF_LINE}(r(1|ij|line)?|(res(istance|istencia)?|widerstand|电阻)r?)",
    "x": f"{_OF_LINE}(x(1|ij|line|l)?|(react(ance|ancia)?|reaktanz|电抗)x?)",
    "z": f"{_OF_LINE}(z(ij|line)?|(impedance|阻抗)z?|r\\+jx)",
    "length": f"{_OF_LINE}(len(gth)?|l|distance|länge|长度)",
    "b": f"{_OF_LINE}(b|(susceptance|charging)b?)",
    "status": f"{_OF_LINE}((switch|initial)?(status|state)|inservice|(is)?closed|enabled|状态)",
    "rating": f"(max(imum)?)?{_OF_LINE}([is](max|lim(it)?|rated)|(max(imum)?|rated)([is]|current)|ampacity|ratea?"
    "|(thermal|current|flow)?(rating|limit|capacity))",
    "load_bus": f"(load)?{_BUS}({_NUMBER}|i)?",
    "p": f"{_power('p', 'active|real|有功(功率)?')}|load|demand",
    "q": _power("q", "reactive|无功(功率)?"),
    "s": f"{_power('s', 'apparent')}|{_LOAD}p\\+jq",
    "pf": "pf|powerfactor|cos(phi|φ)",
    "min_vm_pu": "(vm?min|minvm?)(pu)?",
    "max_vm_pu": "(vm?max|maxvm?)(pu)?",
    "base_kv": "(base|vn|un|vbase|vnom|(base|nominal|rated)voltage)kv|kvbase",
}
_PATTERNS = {kind: re.compile(pattern) for kind, pattern in _NAMES.items()}
# In these the unit alone tells the kind: "kW", "Load (kvar)".
_POWERS = ("p", "q", "s")


@functools.lru_cache(maxsize=4096)
def meanings(header: str) -> dict[str, str | None]:
    """Each kind of column that the header may name, with the unit that it states."""
    if len(header) > _LONGEST:
        return {}
    found: dict[str, str | None] = {}
    for kind, pattern in _PATTERNS.items():
        name, unit = _name_and_unit(header, kind)
        if unit and (pattern.fullmatch(name) or (kind in _POWERS and unit != "pu" and re.fullmatch(_LOAD, name))):
            found[kind] = unit
        elif any(pattern.fullmatch(squeezed(text)) for text in (header, re.sub(r"[(\[].*", "", folded(header)))):
            found[kind] = None
    if any(found.get(kind) for kind in _POWERS):
        return {kind: unit for kind, unit in found.items() if unit}
    return found


def stated_unit(header: str, kind: str) -> str | None:
    """The unit in the header of a column that is known to be of this kind, whatever its name."""
    return meanings(header).get(kind) or _name_and_unit(header[-_LONGEST:], kind, apart=True)[1]


def _name_and_unit(header: str, kind: str, apart: bool = False) -> tuple[str, str | None]:
    """Splits off the longest ending that is a unit. A short one must stand apart: Pw is not P in W, nor Bus B in uS."""
    text = folded(header)
    # MATPOWER's rating A is in MVA.
    if kind in SPELLINGS and not re.fullmatch(r"rate[ _]?a", text):
        for at in range(len(text)):
            is_joined = text[at - 1 : at].isalpha() and text[at].isascii() and text[at].isalpha()
            if is_joined and (apart or kind == "b" or len(squeezed(text[at:])) == 1):
                continue
            if (unit := spelt_unit(kind, text[at:])) and not _FACTOR.search(text[:at]):
                return re.sub("(/|in)$", "", squeezed(text[:at])), unit
    return squeezed(text), None
