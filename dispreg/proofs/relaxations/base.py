"""What a relaxation is, and how relaxations chain."""

from __future__ import annotations

import inspect
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from dispreg.base.errors import Fault, InputError
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.convexity import Unprovable
from dispreg.optim.model.intervals import settle
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.deadline import Deadline
from dispreg.optim.solvers.registry import Engine
from dispreg.physics.base import Feeder

Guarantee = Literal["outer", "inner", "none"]
GUARANTEES = ("outer", "inner", "none")

CONES = "branch-flow cones"  # `needs` and `removes` name these two parts of a model
DISCS = "rating circles"


@dataclass(frozen=True)
class Context:
    """What a relaxation may use besides the model: the study as arrays, a solver, and the time that it may take."""

    feeder: Feeder
    engine: Engine
    deadline: Deadline
    _on_final_box: Callable[[Model], None] | None = None  # told when bound tightening is done

    def settled(self, model: Model) -> Model:
        """The model with ``known``, the bounds that all its solutions obey, narrowed by interval arithmetic."""
        return settle(model, lambda: self.deadline.passed)


class Relaxation(ABC):
    """Model in, model out. ``a >> b`` applies ``a`` and then ``b``.

    ``guarantee`` is "outer" if the result keeps every solution, "inner" if every deviation that it admits has an AC
    solution, and otherwise "none". ``error_bound`` is the share by which it may widen a convex constraint that it
    stands for: 0 if it widens none, inf if that is unknown. ``needs`` and ``removes`` tell which chains make sense.
    """

    guarantee: ClassVar[Guarantee] = "none"
    keyword: ClassVar[str] = ""
    needs: ClassVar[frozenset[str]] = frozenset()
    removes: ClassVar[frozenset[str]] = frozenset()

    @abstractmethod
    def apply(self, model: Model, context: Context) -> Model: ...

    def apply_to_boxes(self, model: Model, context: Context) -> Model:
        """An inner model in which a solution certifies all deviations within "spread_dw_mw" of "dw_mw" at once."""
        raise Unprovable(f"{self} certifies points, and a box of many units needs a restriction that certifies boxes")

    @property
    def error_bound(self) -> float:
        return math.inf

    @property
    def steps(self) -> tuple[Relaxation, ...]:
        return (self,)

    def __rshift__(self, other: Relaxation) -> Relaxation:
        return Chain((*self.steps, *other.steps)) if isinstance(other, Relaxation) else NotImplemented

    def __str__(self) -> str:
        name, arguments = keyword_of(type(self)), ", ".join(f"{key}={text}" for key, text in _settings(self).items())
        return f"{name}({arguments})" if arguments else name


def keyword_of(kind: type[Relaxation]) -> str:
    """Its name in a chain. A user's subclass does not inherit one, or it would pass for its parent."""
    keyword = kind.keyword if kind.__module__.startswith("dispreg.") else vars(kind).get("keyword")
    return str(keyword or re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", kind.__name__).lower())


def parameters_of(kind: type[Relaxation]) -> list[inspect.Parameter]:
    return [one for one in inspect.signature(kind).parameters.values() if one.kind is not one.VAR_POSITIONAL]


def _settings(step: Relaxation) -> dict[str, str]:
    """The step's arguments that are not at their defaults, as text. The paper's ``k`` and ``t`` are always shown."""
    defaults = {one.name: one.default for one in parameters_of(type(step))}
    held = {key: getattr(step, name) for key in defaults for name in (f"_{key}", key) if hasattr(step, name)}
    if len(held) < len(defaults):  # a user's class may keep its arguments under other names
        held |= {key.lstrip("_"): value for key, value in vars(step).items() if isinstance(value, int | float | str)}

    def is_default(key: str, value: object) -> bool:
        same = value is defaults.get(key, step) or (isinstance(value, Hashable) and value == defaults.get(key, step))
        return bool(same) and key not in ("k", "t")

    return {key: _as_text(value) for key, value in held.items() if not is_default(key, value)}


def _as_text(value: object) -> str:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    text = str(value) if isinstance(value, Relaxation) else getattr(value, "__name__", None) or repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


@dataclass(frozen=True)
class Chain(Relaxation):
    """Relaxations in order. Its guarantee and error bound follow from theirs."""

    links: tuple[Relaxation, ...]

    def __post_init__(self) -> None:
        gone: dict[str, Relaxation] = {}
        for step in self.links:
            for part in sorted(step.needs & gone.keys()):
                problem = f"{step} needs the {part}, which {gone[part]} has already replaced"
                raise InputError(Fault(f"{self} makes no sense: {problem}", "Reorder them, or drop one."))
            gone |= dict.fromkeys(step.removes, step)
        if {"inner", "outer"} <= {step.guarantee for step in self.links}:
            problem = "one step shrinks the set and another widens it, so the result would prove nothing"
            raise InputError(Fault(f"{self} makes no sense: {problem}", "Use inner on its own."))

    @property
    def guarantee(self) -> Guarantee:  # type: ignore[override]
        claims = {step.guarantee for step in self.links}
        return claims.pop() if len(claims) == 1 else "none"

    @property
    def error_bound(self) -> float:
        return math.prod(1 + step.error_bound for step in self.links) - 1

    @property
    def steps(self) -> tuple[Relaxation, ...]:
        return self.links

    def apply(self, model: Model, context: Context) -> Model:
        for step in self.links:
            model = checked_apply(step, model, context)
        return model

    def __str__(self) -> str:
        return " >> ".join(map(str, self.links))


def checked_apply(relaxation: Relaxation, model: Model, context: Context) -> Model:
    if relaxation.guarantee not in GUARANTEES:
        remedy = f"Declare one of {', '.join(GUARANTEES)}."
        raise InputError(Fault("is not known", remedy, str(relaxation), "guarantee", relaxation.guarantee))
    result = relaxation.apply(model, context)
    if not isinstance(result, Model):
        raise InputError(f"the relaxation {relaxation} must return the new model from apply")
    return result


def announce_final_box(model: Model, context: Context) -> None:
    """Passes on the tightened bounds, so that the inner side can start on another core."""
    if context._on_final_box:
        context._on_final_box(model)


def contradiction(model: Model) -> Model:
    """The model with a row that cannot hold, for a study that is proven to have no solution."""
    return model.convexified().with_rows(model.free_name("contradiction"), Affine.of(0) >= 1).knowing(None, 1, -1)
