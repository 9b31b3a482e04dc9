"""The constraints that depend on the power flow, each as polynomial(t) + rest <= 0 in the inputs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dispreg.base.arrays import Indices, Matrix
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.blocks import Limit
from dispreg.proofs.relaxations.ports.polynomials import variation

_ALIKE = 1e-3  # of an inequality's range over the box; one that another implies to within this is merged into it
_MOST_PASSES = 400  # each compares one inequality with all that are left, so the cost would else be quadratic


@dataclass(frozen=True, eq=False)
class Inequalities:
    """``rest`` has the variables that the inputs do not fix. ``origin`` has each row's block, label and limit."""

    polynomials: Matrix
    rest: Affine
    origin: Sequence[tuple[str, int | str, Limit | None]]

    def __len__(self) -> int:
        return len(self.origin)

    def __getitem__(self, entries: Indices) -> Inequalities:
        return Inequalities(self.polynomials[entries], self.rest[entries], [self.origin[k] for k in entries.tolist()])

    @classmethod
    def join(cls, parts: list[Inequalities]) -> Inequalities:
        origin = [one for part in parts for one in part.origin]
        return cls(
            np.concatenate([part.polynomials for part in parts]), Affine.join([part.rest for part in parts]), origin
        )

    @property
    def inputs_only(self) -> NDArray[np.bool_]:
        """Which inequalities have no variable in ``rest``, and so depend on the inputs alone."""
        return abs(self.rest.matrix).sum(axis=1) == 0


def merged(found: Inequalities, inside: bool) -> Inequalities:
    """Drops each inequality that another nearly implies. In a restriction, that other is tightened until it does."""
    polynomials, inputs_only = found.polynomials.copy(), found.inputs_only
    sizes = variation(polynomials).clip(1e-300)
    waiting = np.flatnonzero(inputs_only & (sizes > 1e-12 * abs(polynomials[:, 0])))
    kept = np.setdiff1d(np.arange(len(found)), waiting).tolist()
    waiting = waiting[np.argsort(-polynomials[waiting, 0] / sizes[waiting], kind="stable")]
    scaled = polynomials[waiting] / sizes[waiting, None]
    for _ in range(_MOST_PASSES):
        if not len(waiting):
            break
        beyond = scaled[:, 0] - scaled[0, 0] + variation(scaled - scaled[0])
        implied = beyond <= _ALIKE
        polynomials[waiting[0], 0] += inside * beyond[implied].max() * sizes[waiting[0]]
        kept.append(waiting[0])
        waiting, scaled = waiting[~implied], scaled[~implied]
    return replace(found, polynomials=polynomials)[np.sort(np.array([*kept, *waiting], dtype=np.intp))]
