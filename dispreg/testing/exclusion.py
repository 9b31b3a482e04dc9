"""Which bound, row or cone of a model excludes a power flow."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from dispreg.base.arrays import Indices, Vector
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.model import Model
from dispreg.optim.model.violations import Violation, violations
from dispreg.optim.solvers.deadline import Deadline
from dispreg.optim.solvers.programme import ConeAccuracy, Infeasible, Programme
from dispreg.optim.solvers.registry import Engine

_MOST_NAMED = 3
_NEGLIGIBLE = 1e-6  # of the heaviest constraint's weight in a proof; less is a solver's rounding


def why_excluded(model: Model, solution: Vector, tolerance: float, own: Collection[str] = ()) -> str | None:
    """None if the model admits these values of its first columns, for some values of the others and of any NaN.

    The blocks named in ``own`` are blamed before the others.
    """
    point = np.r_[solution, np.full(model.size - len(solution), np.nan)]
    free = np.isnan(point)
    # An integer that is free may take any value in its range, which can only admit more.
    model = replace(model, variables={name: replace(block, integer=False) for name, block in model.variables.items()})
    matrices = {name: [rows.matrix] for name, rows in model.rows.items()}
    matrices |= {name: [part.matrix for part in cones.parts] for name, cones in model.cones.items()}
    lifted = {name for name, parts in matrices.items() if any(free[part.indices].any() for part in parts)}
    broken = violations(model.without(*lifted), np.where(free, np.clip(0, *model.bounds), point), tolerance)
    worst = {one.block: one for one in reversed(broken)}
    reasons = [(one.block in own, _described(model, one)) for one in broken if worst[one.block] is one]
    if outside := _outside_known(model, point, tolerance):
        # Built-in steps derive rows from the known box, so a false box comes before those rows.
        reasons.insert(0 if own else len(reasons), (False, outside))
    if reasons:
        return "; ".join([text for _, text in sorted(reasons, key=lambda reason: not reason[0])][:_MOST_NAMED])
    if not lifted:
        return None
    joint = model.without(*matrices.keys() - lifted).convexified()
    return _excluded_jointly(joint, point, np.flatnonzero(~free), tolerance, own)


def _named(block: str, label: int | str) -> str:
    return f"{block}[{label!r}]"


def _described(model: Model, broken: Violation) -> str:
    kind = "cone" if broken.block in model.cones else "row" if broken.block in model.rows else "bound"
    amount = f" by {broken.amount:.3g}" if broken.limit is None else f", {broken}"
    return f"it breaks the {kind} {_named(broken.block, broken.label)}{amount}"


def _outside_known(model: Model, point: Vector, tolerance: float) -> str | None:
    """The known box is no constraint, but later steps and certificates build on it."""
    low, high = model.known
    beyond = np.where(np.isnan(point), 0, np.maximum(low - point, point - high) / model.scale)
    if beyond[column := beyond.argmax()] <= tolerance:
        return None
    name = [_named(block.name, label) for block in model.variables.values() for label in block.labels][column]
    return f"{name} is {point[column]:.9g}, outside its known range [{low[column]:.9g}, {high[column]:.9g}]"


def _excluded_jointly(
    model: Model, point: Vector, given: Indices, tolerance: float, own: Collection[str]
) -> str | None:
    """Why no values of the free variables complete the point, or None if some do.

    An LP proves a lower bound on the point's distance to the model, and its multipliers tell which constraints count.
    """
    for block in model.variables.values():
        if np.isnan(point[block.columns]).any():
            known = model[block.name].between(*(ends[block.columns] for ends in model.known))
            model = model.with_rows(model.free_name(f"known range of {block.name}"), known, block.labels)
    offset = (Affine.columns(0, model.size)[given] - point[given]) / model.scale[given]
    tested = model.with_variables("tested distance", [0], lower=0)
    distance = tested["tested distance"][np.zeros(len(given), dtype=int)]
    tested = tested.with_rows("tested above", offset <= distance).with_rows("tested below", offset >= -distance)
    # A coarse accuracy widens the cones, which can only understate the distance.
    programme = Programme(tested, Engine.choose(), Deadline(), ConeAccuracy(relative=1e-6))
    programme.set_cost(np.eye(1, tested.size, tested.size - 1)[0])
    try:
        optimum = programme.minimise()
    except Infeasible:
        blocks = sorted([*model.rows, *model.cones], key=lambda name: name not in own)
        return f"no values of the added variables meet {', '.join(blocks)}"
    if optimum.bound <= tolerance:
        return None
    sizes = np.concatenate([abs(model.flat_rows[0]) @ model.scale, *(cones.balance for cones in model.cones.values())])
    weights = abs(np.delete(optimum.multipliers(), len(model.flat_rows[1]) + np.arange(2 * len(given)))) * sizes
    entries = [
        (block.name not in own, f"the {kind} {_named(block.name, label)}")
        for kind, blocks in (("row", model.rows), ("cone", model.cones))
        for block in blocks.values()
        for label in block.labels
    ]
    used = np.flatnonzero(weights > _NEGLIGIBLE * weights.max(initial=0))
    blamed = sorted(used, key=lambda entry: (entries[entry][0], -weights[entry]))[:_MOST_NAMED]
    return f"it is kept a relative {optimum.bound:.3g} away by {', '.join(entries[entry][1] for entry in blamed)}"
