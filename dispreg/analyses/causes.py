"""The limits behind a facet, made comparable by easing each by a standard step."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dispreg.analyses.analysis import Analysis
from dispreg.analyses.coupled_limits import CoupledLimits
from dispreg.analyses.tracing import Tracer
from dispreg.base.arrays import Vector
from dispreg.optim.model.blocks import Limit
from dispreg.optim.model.model import Model

_SAVED = ("kind", "value", "unit", "step")
_STEP = 0.01  # the standard easing: 1% of a limit's value, or for a power 1% of the widest unit's range
_POWERS = ("MW", "Mvar")
_LISTED = 1e-3  # a cause is listed if it shifts the facet by more than this share of the greatest shift
_IN_LABEL = 0.2  # and it is named in the facet's label from this share on


@dataclass(frozen=True)
class Cause:
    """A limit, or coincident limits that must be eased together. ``step`` is the easing to judge it by, in ``unit``.

    For coincident limits, the fields after ``names`` are those of the first.
    """

    names: tuple[str, ...]
    kind: str
    value: float
    unit: str
    step: float
    source: str = field(default="", compare=False)  # as in `Limit`, if the cause is just one

    @property
    def name(self) -> str:
        return " = ".join(self.names)

    def to_dict(self) -> dict[str, Any]:
        return {"name": self.name, "names": list(self.names), **{key: getattr(self, key) for key in _SAVED}}


@dataclass(frozen=True, eq=False, repr=False)
class Facet:
    """``normal @ dw <= offset``. ``shifts`` has the MW by which a step of each cause moves it, the greatest first."""

    normal: Vector
    offset: float
    shifts: dict[Cause, float]

    @property
    def label(self) -> str:
        """The main causes, the greatest first. Generators that meet the same kind of limit are named together."""
        owners: dict[str, list[str]] = defaultdict(list)
        for cause, shift in self.shifts.items():
            if shift >= _IN_LABEL * max(self.shifts.values()):
                owners[cause.name.removeprefix(cause.source).lstrip()] += [cause.source] if cause.source else []
        # Sorted, so that facets with the same causes have the same label.
        texts = [f"{first_few(sorted(names), ', ', 6)} {what}".lstrip() for what, names in owners.items()]
        return first_few(texts, "; ", 3)

    def to_dict(self) -> dict[str, Any]:
        limits = [{**cause.to_dict(), "shift_mw": shift} for cause, shift in self.shifts.items()]
        return {"normal": self.normal.tolist(), "offset": self.offset, "label": self.label, "limits": limits}

    def __repr__(self) -> str:
        return f"<facet: {self.label or 'no limit found'}>"


class Causes:
    """Explains the facets of one relaxed model."""

    def __init__(self, analysis: Analysis, model: Model) -> None:
        self._analysis, self._tracer = analysis, Tracer(analysis, model)
        self._coupled = CoupledLimits(analysis.exact, analysis.feeder)
        self._step_mw = _STEP * (float(np.ptp(analysis.capacity, axis=0).max(initial=0)) or analysis.feeder.typical_mva)

    def facet(self, normal: Vector, offset: float) -> Facet:
        """``normal`` has an entry for every unit, and unit length."""
        if own := self._own_range(normal, offset):
            return Facet(normal, offset, {self._cause((own,)): self._step_mw})
        shifts: dict[Cause, float] = defaultdict(float)
        for limit, rate in self._tracer.rates(normal).items():
            shifts[self._cause(self._coupled.group(limit))] += float(rate) * self._step(limit)
        least = max(_LISTED * max(shifts.values(), default=0), self._analysis.same)
        ranked = sorted(shifts, key=lambda cause: (-shifts[cause], cause.names))
        return Facet(normal, offset, {cause: shifts[cause] for cause in ranked if shifts[cause] > least})

    def followers(self, cause: Cause, normal: Vector) -> tuple[str, ...]:
        """The limits that would bind on this facet before the cause has been eased by its step."""
        limit = Limit(cause.names[0], cause.kind, cause.unit, cause.value)
        found = self._coupled.followers(limit, cause.step, self._tracer.farthest(normal))
        return tuple(dict.fromkeys(other.name for other in found if other.name not in cause.names))

    def _own_range(self, normal: Vector, offset: float) -> Limit | None:
        analysis, unit = self._analysis, int(np.argmax(abs(normal)))
        if unit >= len(analysis.feeder.units):  # a quantity has no range of its own
            return None
        side, end = ("maximum", analysis.upper[unit]) if normal[unit] > 0 else ("minimum", analysis.lower[unit])
        if abs(normal[unit]) < 1 - 1e-12 or abs(offset - abs(end)) > 50 * analysis.same:
            return None
        return Limit(f"{analysis.units[unit]} {side} power", "unit", "MW", float(analysis.feeder.forecast[unit] + end))

    def _step(self, limit: Limit) -> float:
        """The standard easing. Powers share one step, since a limit may be 0 and a MW is worth the same anywhere."""
        return self._step_mw if limit.unit in _POWERS else _STEP * (abs(limit.value) or 1)

    def _cause(self, coincident: tuple[Limit, ...]) -> Cause:
        first = coincident[0]
        names = tuple(dict.fromkeys(limit.name for limit in coincident))
        return Cause(
            names, first.kind, first.value, first.unit, self._step(first), first.source if len(names) == 1 else ""
        )


def first_few(texts: Sequence[str], separator: str, most: int) -> str:
    return separator.join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")
