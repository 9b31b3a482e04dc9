"""What a formulation supplies. Projection, cells, analyses and sweeps use nothing else of it."""

from __future__ import annotations

from typing import Any, ClassVar

from dispreg.optim.model.model import Model
from dispreg.physics.base import Equations
from dispreg.proofs.relaxations.base import Relaxation


class PowerFlowModel(Equations):
    """A formulation of AC power flow: the exact model, its power flow, and its default outer and inner relaxation."""

    name: ClassVar[str]
    outer: ClassVar[Relaxation]
    inner: ClassVar[Relaxation]
    convex: ClassVar[Relaxation]  # an outer relaxation that uses the bounds in ``model.known``, with no solve
    tightening: ClassVar[Relaxation]  # one round of bound tightening
    least_loss: ClassVar[tuple[Relaxation, ...]]  # outer relaxations for a predispatch, in the order tried
    refinements: ClassVar[int] = 0  # trust-region steps that then improve the predispatch

    def adapted(self, relaxation: Relaxation) -> Relaxation:
        """This formulation's version of a relaxation. Raises InputError for one that is not valid in it."""
        return relaxation

    def reduced(self, relaxation: Relaxation) -> Relaxation:
        """A faster version of a relaxation, which may eliminate states, for when only its region is wanted."""
        return relaxation

    def with_assumed_bounds(self, model: Model, feeder: Any) -> Model:
        """Adds to ``model.known`` the bounds that the study lets a proof assume, and a note for each assumption."""
        return model

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(type(self))
