"""A study together with operating points that are known to be feasible in it."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dispreg.data.study import Study
from dispreg.geometry.enumeration import Matrix
from dispreg.model.affine import Vector
from dispreg.model.model import Model
from dispreg.testing.nodal import Nodal
from dispreg.testing.phasors import Circuit, Phasors


@dataclass(frozen=True, eq=False, repr=False)
class OperatingPoints:
    """AC-feasible points of ``study``, one in each row. It prints as the code that builds it.

    The columns of ``dw_mw`` follow ``study.units``, and those of ``p_mw`` and ``q_mvar`` follow ``study.sources``.
    Tap changers are at position 0, and substations at their ``vm_pu``.
    """

    study: Study
    dw_mw: Matrix
    p_mw: Matrix
    q_mvar: Matrix

    def __post_init__(self) -> None:
        for name in ("dw_mw", "p_mw", "q_mvar"):
            object.__setattr__(self, name, np.array(getattr(self, name), dtype=float))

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


def flows_of(points: OperatingPoints, circuit: Circuit | Nodal) -> list[Phasors]:
    return list(map(circuit.solve, points.dw_mw, points.p_mw + 1j * points.q_mvar))


def solutions_of(points: OperatingPoints, model: Model) -> list[Vector]:
    """The points in a model's first columns, those of the exact equations, where each tap is at the sending end."""
    circuit = Circuit(points.study)
    network, solutions = circuit.study.network, []
    for flow in flows_of(points, circuit):
        power, current = np.zeros((2, len(network.links)), dtype=complex)
        for number, link in enumerate(network.links):
            for branch in link.branches:
                series, ratio = flow.series[branch], circuit.ratio[branch]
                forwards = circuit.ends[branch, 0] == link.up
                current[number] += series if forwards else -series / ratio.conjugate()
                power[number] += flow.voltage[link.up] * series.conjugate() * (1 / ratio if forwards else -1)
        values = {"dw_mw": flow.dw, "p_mw": flow.output.real, "q_mvar": flow.output.imag}
        values |= {"P": power.real, "Q": power.imag, "l": abs(current) ** 2, "v": abs(flow.voltage) ** 2}
        solutions.append(np.concatenate([values[name] for name in model.variables if name in values]))
    return solutions
