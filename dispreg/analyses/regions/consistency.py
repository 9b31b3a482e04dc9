"""The two sides of a proof may differ by rounding, and by no more."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dispreg.base.errors import SolverError

_ROUNDING = 1e-5  # of the study's typical power; a limit holds to 1e-8, and a weak one magnifies that


class Contradiction(SolverError):
    """The inner and the outer side disagree. Neither can be trusted, so no partial result is returned."""


def require_consistent(overlap: ArrayLike, typical_mva: float) -> None:
    """``overlap`` is how far, in MW, what is proven safe reaches into what is proven infeasible."""
    worst = float(np.nan_to_num(overlap, nan=-np.inf, posinf=np.inf).max(initial=-np.inf))
    if worst > _ROUNDING * typical_mva:
        amount = f" by {worst:.3g} MW" if np.isfinite(worst) else ""
        raise Contradiction(
            f"the inner and the outer side contradict each other{amount}, so neither can be trusted. "
            "A relaxation or constraint family of your own may not keep the guarantee that it declares."
        )
