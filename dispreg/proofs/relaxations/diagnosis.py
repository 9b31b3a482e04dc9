"""Why a restriction has no solution: the limits that leave its intervals no room."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dispreg.base.errors import SolverError, listed
from dispreg.optim.model.affine import Affine, widen
from dispreg.optim.model.blocks import Limit
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.deadline import TimeUp
from dispreg.optim.solvers.programme import INSIDE, Infeasible, Programme
from dispreg.proofs.relaxations.base import Context

_LEAST_EASING = 1e-9  # of a row's typical size; a smaller slack is a solver's rounding


def why_unproven(restricted: Model, context: Context, at_forecast: bool = False) -> str:
    """A sentence on what stops the proof, anywhere or at the forecast."""
    units = restricted.variables["dw_mw"]
    forecast = np.clip(0, units.lower, units.upper)
    try:
        names = _limits_to_ease(
            restricted.with_bounds("dw_mw", forecast, forecast) if at_forecast else restricted, context
        )
    except Infeasible:
        return "The flows are too large against the impedances for the proof that a power flow exists."
    except (SolverError, TimeUp):
        names = []
    if not names:
        return "The limits leave no more room than a solver's rounding."
    return f"The proof holds each flow within an interval, and these limits leave no room for it: {listed(names, 5)}."


def _limits_to_ease(model: Model, context: Context) -> list[str]:
    """Elastic programming: gives each limit a slack, minimises their sum, and lists those used, largest first."""
    first, limits, rows, cones = model.size, list[Limit](), dict(model.rows), dict(model.cones)

    def easing(behind: list[Limit | None], sizes: np.ndarray) -> Affine:
        nonlocal model
        name = f"#easing {len(limits)}"
        model = model.with_variables(name, range(len(behind)), 0, [np.inf if limit else 0 for limit in behind])
        limits.extend(limit or Limit("", "", "", 0) for limit in behind)
        return model[name] * sizes

    for block in model.rows.values():
        lower, upper = np.isfinite(block.lower).any(), np.isfinite(block.upper).any()
        behind = block.lower_limits if lower else block.upper_limits
        if lower != upper and behind:
            sizes = abs(block.matrix) @ model.scale[: block.matrix.shape[1]]
            eased = easing(list(behind), sizes.clip(1e-12) * (1 if lower else -1))
            rows[block.name] = replace(block, matrix=widen(block.matrix, model.size) + eased.matrix)
    for discs in model.cones_of("disc"):
        if discs.limits:
            radius = discs.u + easing(list(discs.limits), discs.u.constant)
            cones[discs.name] = replace(discs, u=radius, w=radius)
    programme = Programme(replace(model, rows=rows, cones=cones), context.engine, context.deadline, INSIDE)
    programme.set_cost(np.r_[np.zeros(first), np.ones(len(limits))])
    eased_by = programme.minimise().values[first:]
    return list(dict.fromkeys(limits[k].name for k in np.argsort(-eased_by) if eased_by[k] > _LEAST_EASING))
