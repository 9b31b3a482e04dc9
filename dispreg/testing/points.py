"""A study together with operating points that are known to be feasible in it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dispreg.base.arrays import Complex, Matrix
from dispreg.data.study import Study
from dispreg.testing.phasors import ReferenceFlow, ReferenceSolver


@dataclass(frozen=True, eq=False, repr=False)
class OperatingPoints:
    """AC-feasible points of ``study``, one in each row. It prints as the code that builds it.

    The columns of ``dw_mw`` follow ``study.units``, and those of ``p_mw`` and ``q_mvar`` follow ``study.sources``.
    Tap changers are at position 0, and substations at their ``vm_pu``. Each point is the ordinary power flow, or
    with ``voltage_pu`` the solution next to those complex voltages. Its columns follow the buses and their phases.
    """

    study: Study
    dw_mw: Matrix
    p_mw: Matrix
    q_mvar: Matrix
    voltage_pu: Complex | None = None

    def __post_init__(self) -> None:
        for name in ("dw_mw", "p_mw", "q_mvar"):
            object.__setattr__(self, name, np.array(getattr(self, name), dtype=float))
        if self.voltage_pu is not None:
            object.__setattr__(self, "voltage_pu", np.array(self.voltage_pu, dtype=complex))

    def __repr__(self) -> str:
        return as_code(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))


def as_code(value: Any) -> str:
    """A Python expression for a value, with the defaults left out."""
    if dataclasses.is_dataclass(value):
        fields = [(field, getattr(value, field.name)) for field in dataclasses.fields(value)]
        given = [(field, own) for field, own in fields if type(own) is not type(field.default) or own != field.default]
        named = [field.name for field, _ in given if field.kw_only or field.default is not dataclasses.MISSING]
        arguments = [as_code(own) for field, own in given if field.name not in named]
        arguments += [f"{name}={as_code(getattr(value, name))}" for name in named]
        return f"{type(value).__name__}({', '.join(arguments)})"
    if isinstance(value, list):
        return f"[{', '.join(map(as_code, value))}]"
    if isinstance(value, tuple):
        return f"({', '.join(map(as_code, value))}{',' * (len(value) == 1)})"
    if isinstance(value, float) and math.isinf(value):
        return f"float('{value}')"
    return repr(value.tolist() if isinstance(value, np.ndarray) else value)


def points_of(study: Study, flows: Sequence[ReferenceFlow], stressed: bool = False) -> OperatingPoints:
    """Only flows under stress need their voltages, to tell which solution is meant."""
    dw, outputs, voltages = (np.array([getattr(flow, key) for flow in flows]) for key in ("dw", "output", "voltage"))
    return OperatingPoints(study, dw, outputs.real, outputs.imag, voltages if stressed else None)


def flows_of(points: OperatingPoints, judge: ReferenceSolver) -> list[ReferenceFlow]:
    near = [None] * len(points.dw_mw) if points.voltage_pu is None else list(points.voltage_pu)
    return list(map(judge.solve, points.dw_mw, points.p_mw + 1j * points.q_mvar, near))
