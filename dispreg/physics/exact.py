"""The exact, nonconvex model of a study, with first bounds on its solutions in ``model.known``."""

from __future__ import annotations

from dispreg.base.errors import InputError
from dispreg.data.limits import Constraint
from dispreg.optim.model.equality import holds_blocks
from dispreg.optim.model.intervals import propagate, stated_bounds
from dispreg.optim.model.model import Model
from dispreg.physics.base import ConstraintFamily, Feeder
from dispreg.physics.operating_limits import Linear


def families(feeder: Feeder) -> list[ConstraintFamily]:
    """The built-in families, less those that the study drops or replaces, and then the study's own."""
    study, built_in = feeder.study, (*feeder.equations.physics, *feeder.equations.limits)
    chosen = {family.name: family for family in built_in if family.name not in study.without}
    added = []
    for own in study.constraints:
        if own.name in chosen and not isinstance(own, Constraint):
            chosen[own.name] = own
        else:
            added.append(Linear(own) if isinstance(own, Constraint) else own)
    return [*chosen.values(), *added]


def exact_model(feeder: Feeder) -> Model:
    model = feeder.equations.variables(feeder)
    for family in families(feeder):
        model = family.add_to(model, feeder)
        if not isinstance(model, Model):
            raise InputError(f"the constraint family {family.name!r} must return the new model from add_to")
    stated = stated_bounds(model)
    model = model.knowing(None, stated.lower, stated.upper)
    if not changed_equations(model, feeder):
        model = feeder.equations.with_implied_bounds(model, feeder)
    return propagate(model, most_sweeps=4)


def changed_equations(exact: Model, feeder: Feeder) -> tuple[str, ...]:
    """The names of the physics families that the study drops, replaces or edits. Most proofs need there to be none."""
    study = feeder.study
    named = {*study.without, *study.replaced_families}
    may_alter = not all(isinstance(own, Constraint) for own in study.constraints)

    def altered(family: ConstraintFamily) -> bool:
        return not holds_blocks(exact, family.add_to(feeder.equations.variables(feeder), feeder))

    physics = feeder.equations.physics
    return tuple(family.name for family in physics if family.name in named or (may_alter and altered(family)))
