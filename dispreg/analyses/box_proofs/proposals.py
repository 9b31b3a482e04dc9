"""How a search goes from one proposed box to the next, and settles on one that is proven."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from dispreg.analyses.box_causes import UNNAMED
from dispreg.analyses.box_proofs.cuts import Cuts
from dispreg.analyses.fairness import Sharing
from dispreg.base.arrays import Vector
from dispreg.optim.solvers.deadline import TimeUp

MOST_PROPOSALS = 14
SETTLED = 2e-3  # relative
PROPOSING = 0.5  # of the time; the rest is for scaling the last proposal down until it is proven
_MOST_SHARES = 12


@dataclass(frozen=True, eq=False)
class Proven:
    """The sides of a safe box. ``stopping`` works out the limit that stops each of them.

    ``suggested`` are the sides that the limits' slopes would allow if the proof had no error, where it can tell.
    """

    sides: Vector
    stopping: Callable[[], list[str]]
    suggested: Vector | None = None
    settled: bool = False  # whether the proof reached them
    finished: bool = True  # false if the deadline cut the search short
    proof: str = ""


def stopped_by(cuts: Cuts, sides: Vector, sharing: Sharing, name_of: Callable[[int], str]) -> list[str]:
    limits = cuts.stopping(sides, sharing).tolist()
    names = {limit: UNNAMED if limit < 0 else name_of(limit) for limit in set(limits)}
    return [names[limit] for limit in limits]


def aim(attempt: int) -> float:
    """The share of each limit's slack that a proposal leaves, so that it passes. It grows if proposals keep failing."""
    return 5e-4 * 2.0 ** max(attempt - 4, 0)


def trusted(sharing: Sharing, sides: Vector, attempt: int) -> Sharing:
    """A trust region that shrinks. The greatest total is at a vertex, which would jump with each correction.

    The greatest product jumps only where a limit's worst corner changes, so its region starts later.
    """
    step, first = (sides.mean(), 1) if sharing.rule == "total" else (sides / 4, 3)
    if sharing.rule == "equal" or attempt < first:
        return sharing
    return replace(sharing, room=np.minimum(sharing.room, sides + step / 2 ** (attempt - first)))


def proven_share(sides: Vector, best: Vector, sharing: Sharing, is_safe: Callable[[Vector], bool]) -> Vector:
    """The sides scaled down until they are safe, unless ``best`` is better. It steps down ever faster, then bisects."""
    low, high = 0.0, 1.0
    with suppress(TimeUp):
        for attempt in range(_MOST_SHARES):
            share = (low + high) / 2 if low else high * max(1 - 0.005 * 3**attempt, 0.5)
            if low > 0.99 * high or not sharing.is_better((high if low else share) * sides, best):
                break
            low, high = (share, high) if is_safe(share * sides) else (low, share)
    return low * sides if sharing.is_better(low * sides, best) else best
