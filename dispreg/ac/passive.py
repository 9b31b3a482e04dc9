"""The conflicts of a network with nothing to dispatch, where the power flow alone tells them."""

from __future__ import annotations

import math

from dispreg.ac.conflicts import Conflict
from dispreg.data.study import Study
from dispreg.model.affine import Vector
from dispreg.model.model import Model
from dispreg.model.violations import violations

_BROKEN = 1e-9  # relative


def broken_limits(exact: Model, solved: Vector, study: Study) -> tuple[Conflict, ...]:
    """The worst first. Both ends of a branch share one limit."""
    squared, found = {"voltage", "current"} - set(study.replaced_families), dict[str, Conflict]()
    for row in violations(exact, solved, _BROKEN):
        if (limit := row.limit) is not None:
            amount = row.amount
            if limit.kind in squared:
                square = limit.value * (limit.value + (-2 if limit.name.startswith("lower") else 2) * amount)
                amount = abs(math.sqrt(max(square, 0)) - limit.value)
            found.setdefault(limit.name, Conflict(limit.name, limit.kind, limit.value, limit.unit, amount))
    return tuple(found.values())
