"""What a formulation supplies. Projection, cells, analyses and sweeps use nothing else of it."""

from __future__ import annotations

from typing import Any, ClassVar

from dispreg.equations.base import Equations
from dispreg.model.model import Model
from dispreg.relaxations.base import Relaxation


class PowerFlowModel(Equations):
    """A formulation of AC power flow: the exact model, its power flow, and its default outer and inner relaxation."""

    name: ClassVar[str]
    outer: ClassVar[Relaxation]
    inner: ClassVar[Relaxation]
    convex: ClassVar[Relaxation]  # an outer relaxation over the box that is known, with no solve
    tightening: ClassVar[Relaxation]  # one round that narrows that box
    least_loss: ClassVar[tuple[Relaxation, ...]]  # outer relaxations for a predispatch, in the order tried
    refinements: ClassVar[int] = 0  # how often the outputs' ranges then shrink around the best, to sharpen it

    def adapted(self, relaxation: Relaxation) -> Relaxation:
        """What stands for a relaxation in this formulation. Raises InputError for one that does not hold in it."""
        return relaxation

    def reduced(self, relaxation: Relaxation) -> Relaxation:
        """What stands for a relaxation where only its projection matters, so that its model may lose states."""
        return relaxation

    def with_assumed_bounds(self, model: Model, feeder: Any) -> Model:
        """The model knowing the bounds that its study allows to be assumed where it states none, and noting that."""
        return model

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(type(self))
