"""Which bound, row or cone of a model excludes a power flow."""

from __future__ import annotations

import numpy as np

from dispreg.model.affine import Affine, Vector
from dispreg.model.model import Model
from dispreg.model.violations import violations
from dispreg.solvers.deadline import Deadline
from dispreg.solvers.programme import ConeAccuracy, Infeasible, Programme
from dispreg.solvers.registry import Engine

_MOST_NAMED = 3


def why_excluded(model: Model, solution: Vector, tolerance: float) -> str | None:
    """None if the model admits these values of its first columns, for some values of those that a relaxation added."""
    count = len(solution)
    matrices = {name: [rows.matrix] for name, rows in model.rows.items()}
    matrices |= {name: [part.matrix for part in cones.parts] for name, cones in model.cones.items()}
    lifted = {name for name, parts in matrices.items() if any((part.indices >= count).any() for part in parts)}
    point = np.r_[solution, np.clip(0, *model.bounds)[count:]]
    if broken := violations(model.without(*lifted), point, tolerance):
        worst = broken[0]
        kind = "cone" if worst.block in model.cones else "row" if worst.block in model.rows else "bound"
        amount = f" by {worst.amount:.3g}" if worst.limit is None else f", {worst}"
        return f"it breaks the {kind} {_named(worst.block, worst.label)}{amount}"
    return _outside_known(model, solution, tolerance) or (
        _excluded_jointly(model.without(*matrices.keys() - lifted), solution, tolerance) if lifted else None
    )


def _named(block: str, label: int | str) -> str:
    return f"{block}[{label!r}]"


def _outside_known(model: Model, solution: Vector, tolerance: float) -> str | None:
    """The known box is no constraint, but later steps and certificates build on it."""
    low, high, scale = (values[: len(solution)] for values in (*model.known, model.scale))
    beyond = np.maximum(low - solution, solution - high) / scale
    if beyond[column := beyond.argmax()] <= tolerance:
        return None
    name = [_named(block.name, label) for block in model.variables.values() for label in block.labels][column]
    return f"{name} is {solution[column]:.9g}, outside its known range [{low[column]:.9g}, {high[column]:.9g}]"


def _excluded_jointly(model: Model, solution: Vector, tolerance: float) -> str | None:
    """By a proven lower bound on the distance to the model. Its multipliers tell which constraints it rests on."""
    for block in model.variables.values():
        if block.start >= len(solution):
            known = model[block.name].between(*(ends[block.columns] for ends in model.known))
            model = model.with_rows(model.free_name(f"known range of {block.name}"), known, block.labels)
    offset = (Affine.columns(0, len(solution)) - solution) / model.scale[: len(solution)]
    tested = model.with_variables("tested distance", [0], lower=0)
    distance = tested["tested distance"][np.zeros(len(solution), dtype=int)]
    tested = tested.with_rows("tested above", offset <= distance).with_rows("tested below", offset >= -distance)
    # A coarse accuracy widens the cones, which can only understate the distance.
    programme = Programme(tested, Engine.choose(), Deadline(), ConeAccuracy(relative=1e-6))
    programme.set_cost(np.eye(tested.size)[-1])
    try:
        optimum = programme.minimise()
    except Infeasible:
        return f"no values of the added variables meet {', '.join([*model.rows, *model.cones])}"
    if optimum.bound <= tolerance:
        return None
    sizes = np.concatenate([abs(model.flat_rows[0]) @ model.scale, *(cones.balance for cones in model.cones.values())])
    weights = abs(np.delete(optimum.multipliers(), len(model.flat_rows[1]) + np.arange(2 * len(solution)))) * sizes
    names = [
        f"the {kind} {_named(block.name, label)}"
        for kind, blocks in (("row", model.rows), ("cone", model.cones))
        for block in blocks.values()
        for label in block.labels
    ]
    heaviest = [names[entry] for entry in np.argsort(-weights, kind="stable")[:_MOST_NAMED] if weights[entry] > 0]
    return f"it is kept a relative {optimum.bound:.3g} away, most of all by {', '.join(heaviest)}"
