"""Which limit stops each side of a box that the formulation's inner side gave."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from dispreg.analyses.analysis import Analysis
from dispreg.analyses.boxes import SafeBoxes, shortfall
from dispreg.analyses.causes import Causes
from dispreg.analyses.fairness import Sharing
from dispreg.analyses.tracing import prices
from dispreg.model.affine import Vector
from dispreg.model.blocks import Limit
from dispreg.results.region import Region
from dispreg.solvers.programme import Programme

UNNAMED = "the network"
_MORE = 0.02  # of the longest side
_COMPANY = 0.3  # of the greatest multiplier


def stopping_limits(analysis: Analysis, boxes: SafeBoxes, sides: Vector, sharing: Sharing) -> list[str]:
    """Asks for a little more on one side, or on all that must stay equal, and reads the multipliers."""
    programme, names = shortfall(analysis, boxes.model), np.full(len(sides), UNNAMED, dtype=object)
    model, waiting = programme.problem.model, sides < sharing.room
    starts = dict(zip(model.rows, np.cumsum([0, *map(len, model.rows.values())]), strict=False))
    facet_label = _facet_labels(analysis, boxes.region) if boxes.region else None
    while waiting.any():
        asked = np.arange(len(sides)) == waiting.argmax()
        if sharing.rule == "equal":
            asked = waiting & (sharing.exports == sharing.exports[asked])
        more = _MORE * max(sides.max(), analysis.tolerance) * sharing.weights / sharing.weights[asked].max()
        programme.fix(model.variables["#wanted"].columns, np.minimum(sides + asked * more, sharing.room))
        optimum = programme.minimise()
        multipliers = abs(optimum.multipliers())
        if optimum.objective > analysis.same:
            pressing = multipliers[starts["#wanted"] :][: len(sides)]
            asked |= waiting & (pressing > _COMPANY * pressing.max()) & (sharing.rule != "equal")
            if facet_label is None:
                names[asked] = _main_limit(analysis, programme)
            else:
                names[asked] = facet_label(int(multipliers[: starts["#wanted"]].argmax()))
        waiting &= ~asked
    return list(names)


def _facet_labels(analysis: Analysis, region: Region) -> Callable[[int], str]:
    side = analysis.inner_side(analysis.inner)
    if side.restricted is None or region is not side.regions[0]:
        return lambda _: UNNAMED
    causes, normals = Causes(analysis, side.restricted), analysis.widened(region.A, region.units)
    return cache(lambda facet: causes.facet(normals[facet], region.b[facet]).label or UNNAMED)


def _main_limit(analysis: Analysis, programme: Programme) -> str:
    """The one whose easing by a share of itself gains most. A power may be limited to 0, so it counts as typical."""
    rates = prices(programme, np.r_[np.zeros(programme.problem.model.size - 1), 1.0])[0]

    def gain(limit: Limit) -> float:
        return rates[limit] * (analysis.feeder.typical_mva if limit.unit in ("MW", "Mvar") else abs(limit.value) or 1)

    return max(rates, key=gain).name if rates else UNNAMED
