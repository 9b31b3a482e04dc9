"""Linear quantities by name: what a constraint may sum, and what a region may have as an axis."""

from __future__ import annotations

import re
from collections.abc import Iterable

from dispreg.base.errors import Fault, InputError, suggest
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.model import Model
from dispreg.physics.base import Feeder

Terms = Iterable[tuple[str, float]]

AXIS = "#axis"  # the variables of the axes that are quantities
SPREAD = f"{AXIS}_spread"  # the half-width of the interval within which a restriction holds each of those axes
TAP, TAP_STEP = "tap", "tap_step"  # each tap changer's squared setting, and a binary for each of its steps

_ENTRY = re.compile(r"([^\[\]]+)\[(.+)\]", re.DOTALL)
_MEASURED_IN = {"p_mw": "MW", "dw_mw": "MW", "q_mvar": "Mvar", "P": "MW", "Q": "Mvar", "l": "MVA²", "v": "p.u.²"}


def weighted_sum(terms: Terms, model: Model, feeder: Feeder) -> Affine:
    """A term is "NAME.p_mw", "NAME.q_mvar" or "NAME.dw_mw", or any variable of the model as "block[label]"."""
    total = Affine.of(0)
    for name, factor in terms:
        total += _variable(name, model, feeder) * factor
    return total


def measured_in(terms: Terms) -> str:
    """The unit of measure that all the terms share, such as "MW", or else ""."""
    blocks = [match[1] if (match := _ENTRY.fullmatch(name)) else name.rpartition(".")[2] for name, _ in terms]
    units = {_MEASURED_IN.get(block, "") for block in blocks}
    return units.pop() if len(units) == 1 else ""


def _variable(name: str, model: Model, feeder: Feeder) -> Affine:
    element, _, quantity = name.rpartition(".")
    sources = [source.name for source in feeder.sources]
    if element in feeder.units and quantity in ("p_mw", "dw_mw"):
        return model.select("dw_mw", element) + feeder.forecast[feeder.units.index(element)] * (quantity == "p_mw")
    if element in sources and quantity in ("p_mw", "q_mvar"):
        return model.select(quantity, element)
    if (match := _ENTRY.fullmatch(name)) and match[1] in model.variables:
        labels = {str(label): label for label in model.variables[match[1]].labels}
        return model.select(match[1], labels.get(match[2], match[2]))
    known = [*feeder.units, *(f"{source}.{what}" for source in sources for what in ("p_mw", "q_mvar"))]
    known += [f"{unit}.p_mw" for unit in feeder.units]
    raise InputError(Fault(f"{name!r} is not a unit or a quantity", suggest(name, known)))
