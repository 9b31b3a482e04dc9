"""Relaxations by name: presets, and chains written as text. The text is parsed, never evaluated."""

from __future__ import annotations

import dataclasses
import re
from typing import Any

from dispreg.errors import Fault, InputError, suggest
from dispreg.relaxations.base import Chain, Relaxation
from dispreg.relaxations.branch_flow.lindistflow import LinDistFlow
from dispreg.relaxations.branch_flow.piecewise import PiecewiseEnvelope
from dispreg.relaxations.conic import SOC, ConvexHull
from dispreg.relaxations.envelope import LossEnvelope
from dispreg.relaxations.inner import Inner
from dispreg.relaxations.polyhedral import Circle, Polyhedral
from dispreg.relaxations.tangents import TangentPlanes
from dispreg.relaxations.tightening import BoundTightening

_KINDS: tuple[Any, ...] = (
    SOC,
    ConvexHull,
    Polyhedral,
    Circle,
    LinDistFlow,
    BoundTightening,
    LossEnvelope,
    PiecewiseEnvelope,
    TangentPlanes,
    Inner,
)
STEPS = {kind.keyword: kind for kind in _KINDS}
PRESETS = {
    "paper": ConvexHull() >> Polyhedral(k=6) >> Circle(t=4),
    "tight": BoundTightening() >> LossEnvelope() >> TangentPlanes(),
}

_LONGEST = 2000
_STEP = re.compile(r"([a-z_]+)\s*(?:\(([^()]*)\))?")
_EXAMPLE = 'Write a chain like "hull >> polyhedral(k=5) >> circle(t=2)".'


def relaxation(choice: str | Relaxation) -> Relaxation:
    """The relaxation for a preset's name or a chain such as "hull >> polyhedral(k=5)". An object passes through."""
    if isinstance(choice, Relaxation):
        return choice
    if not isinstance(choice, str) or len(choice) > _LONGEST:
        remedy = f"Give a Relaxation object, or text of at most {_LONGEST} characters."
        raise InputError(Fault("is not a relaxation", remedy, field="relaxation", value=choice))
    steps = tuple(step for part in choice.split(">>") for step in _parse(part.strip()).steps)
    return steps[0] if len(steps) == 1 else Chain(steps)


def _parse(text: str) -> Relaxation:
    def refuse(problem: str, remedy: str) -> InputError:
        return InputError(Fault(problem, remedy, field="relaxation", value=text))

    if not (match := _STEP.fullmatch(text.lower())):
        raise refuse("cannot be read", _EXAMPLE)
    name, written = match[1], [part for part in (match[2] or "").split(",") if part.strip()]
    if name in PRESETS:
        if written:
            raise refuse("is a preset, which takes no arguments", f"Write it out: {PRESETS[name]}.")
        return PRESETS[name]
    if name not in STEPS:
        raise refuse("is not known", suggest(name, [*PRESETS, *STEPS]))
    fields = [field.name for field in dataclasses.fields(STEPS[name])]
    if len(written) > len(fields):
        raise refuse("has too many arguments", f"It takes {', '.join(fields) or 'none'}.")
    arguments = {}
    for usual, part in zip(fields, written, strict=False):
        key, _, value = (piece.strip() for piece in part.rpartition("="))
        key = key or usual
        if key not in fields:
            raise refuse(f"has no argument {key!r}", suggest(key, fields))
        if key in arguments:
            raise refuse(f"gives {key} twice", "Give it once.")
        arguments[key] = _value(value)
    return STEPS[name](**arguments)


def _value(text: str) -> object:
    """Text that is no number or flag stays text, which the relaxation then refuses by name."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text, text)
