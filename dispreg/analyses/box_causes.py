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
from dispreg.base.arrays import Vector
from dispreg.optim.solvers.programme import Programme
from dispreg.physics.operating_limits import NETWORK_LIMITS
from dispreg.results.region import Region

UNNAMED = "the network"
_MORE = 0.02  # the growth that is asked for, as a share of all sides together
_NAMED = 0.1  # a limit is named if easing it gains this share of the most that any gains
# A side whose multiplier is above this share of the greatest is taken to be stopped by the same limit.
_SAME_CAUSE = 0.3


def stopping_limits(analysis: Analysis, boxes: SafeBoxes, sides: Vector, sharing: Sharing) -> list[str]:
    """Names the limit that stops each side: asks for a slightly longer side, and reads the duals of the shortfall."""
    programme, names = shortfall(analysis, boxes.model), np.full(len(sides), UNNAMED, dtype=object)
    model, waiting = programme.problem.model, sides < sharing.room
    starts = dict(zip(model.rows, np.cumsum([0, *map(len, model.rows.values())]), strict=False))
    facet_label = _facet_labels(analysis, boxes.region) if boxes.region else None
    while waiting.any():
        asked = np.arange(len(sides)) == waiting.argmax()
        if sharing.rule == "equal":
            asked = waiting & (sharing.exports == sharing.exports[asked])
        # If the side reaches its capacity with no shortfall, all sides in its direction are lengthened instead.
        for tried in (asked, waiting & (sharing.exports == sharing.exports[asked.argmax()])):
            more = _MORE * max(sides.sum(), analysis.tolerance) * tried * sharing.weights / (tried @ sharing.weights)
            programme.fix(model.variables["#wanted"].columns, np.minimum(sides + more, sharing.room))
            if (optimum := programme.minimise()).objective > analysis.same:
                break
        multipliers = abs(optimum.multipliers())
        if optimum.objective > analysis.same:
            pressing = multipliers[starts["#wanted"] :][: len(sides)]
            asked |= waiting & (pressing > _SAME_CAUSE * pressing.max()) & (sharing.rule != "equal")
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
    return cache(lambda facet: causes.facet(normals[facet], float(region.b[facet])).label or UNNAMED)


def _main_limit(analysis: Analysis, programme: Programme) -> str:
    """Names the network limit, and the other limit, that gain most when eased by the same share of their size."""
    rates = prices(programme, np.r_[np.zeros(programme.problem.model.size - 1), 1.0])[0]
    typical = analysis.feeder.typical_mva
    gains = {
        one: rate * (typical if one.unit in ("MW", "Mvar") else abs(one.value) or 1) for one, rate in rates.items()
    }
    ranked = [one for one in sorted(gains, key=lambda one: -gains[one]) if gains[one] > _NAMED * max(gains.values())]
    network = [one.name for one in ranked if one.kind in NETWORK_LIMITS]
    return "; ".join(network[:1] + [one.name for one in ranked if one.kind not in NETWORK_LIMITS][:1]) or UNNAMED
