"""Which step of a relaxation loses a power flow, and which of that step's constraints the user wrote."""

from __future__ import annotations

from contextlib import suppress

from dispreg.base.arrays import Vector
from dispreg.optim.model.model import Model
from dispreg.proofs.relaxations.base import Context, Relaxation, checked_apply
from dispreg.testing.exclusion import why_excluded


class Steps:
    """``models`` has the exact model, and then the model after each step."""

    def __init__(self, relaxation: Relaxation, exact: Model, context: Context) -> None:
        self._steps, self._context, self.models = relaxation.steps, context, [exact]
        for step in self._steps:
            self.models.append(checked_apply(step, self.models[-1], context))

    def why_lost(self, solution: Vector, tolerance: float) -> tuple[str, str] | None:
        """The culprit and the reason. Later steps build on a false one, so the first that loses the point is blamed."""
        if not (reason := why_excluded(self.models[-1], solution, tolerance)):
            return None
        if exact := why_excluded(self.models[0], solution[: self.models[0].size], tolerance):
            return "dispreg's exact model, before any relaxation,", exact
        for step, before, after in zip(self._steps, self.models, self.models[1:], strict=False):
            if found := why_excluded(after, solution[: after.size], tolerance, self._own_blocks(step, before, after)):
                reason = found
                break
        return f"the step {step}", reason

    def _own_blocks(self, step: Relaxation, before: Model, after: Model) -> set[str]:
        """The blocks that the step adds or changes, less those that its built-in parent class would."""
        built_in = next(kind for kind in type(step).__mro__ if kind.__module__.startswith("dispreg."))
        inherited: set[str] = set()
        if built_in not in (type(step), Relaxation):
            with suppress(Exception):  # the user's class may have changed what its parent needs
                inherited = _changed(before, built_in.apply(step, before, self._context))  # type: ignore[attr-defined]
        return _changed(before, after) - inherited


def _changed(before: Model, after: Model) -> set[str]:
    kinds = zip((before.variables, before.rows, before.cones), (after.variables, after.rows, after.cones), strict=True)
    return {name for old, new in kinds for name, block in new.items() if old.get(name) is not block}
