"""The premise of every restriction that is proven at its corners: a convex model."""

from __future__ import annotations

from dispreg.base.errors import InputError, listed
from dispreg.optim.model.model import Model


class Unprovable(InputError):
    """The study is sound, but breaks a premise of the proof that was asked for."""


class NotConvex(Unprovable):
    """A restriction was asked of a ``model`` with integers. The caller may fix them and ask again."""

    def __init__(self, model: Model) -> None:
        names = listed([block.name for block in model.integers])
        super().__init__(f"one restriction needs a convex model, and this one has the integer variables {names}")
        self.model = model


def require_convex(model: Model) -> None:
    """Raises NotConvex for integers: the points between two safe ones are proven safe only in a convex model."""
    if model.integers:
        raise NotConvex(model)
