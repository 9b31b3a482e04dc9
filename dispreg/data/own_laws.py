"""A law that a user wrote: trying it before any proof rests on it, and calling it safely."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dispreg.base.errors import Fault, InputError
from dispreg.data.laws import Range, Values, VoltageLaw

# The voltages at which a law is tried. They are closest where feeders run, and miss round numbers, where kinks lie.
_TRIED = np.r_[0.1:0.695:120j, 0.7:1.3:2401j, 1.305:2.5:240j] + 1.3e-5
_SHORT = 1e-6  # p.u.; a range far shorter than one step, as a proof at a single point asks for
_PIECES = 8  # a law that rises and falls is bounded piece by piece


@dataclass(frozen=True, eq=False)
class OwnLaw(VoltageLaw):
    """Gives the user's methods flat arrays of finite voltages that are not negative. At any other, it gives NaN."""

    law: VoltageLaw

    @classmethod
    def checked(cls, law: VoltageLaw, element: str, field: str) -> OwnLaw:
        """Raises InputError for a law that fails, or whose slopes are too narrow at the voltages that are tried."""
        own = cls(law)
        try:
            problem = own._first_problem()
        except Exception as error:
            remedy = "Both methods take arrays. share returns one of the same shape, and slopes a pair of such."
            problem = f"{type(law).__name__} fails with {type(error).__name__}: {error}"
            raise InputError(Fault(problem, remedy, element, field)) from error
        if problem:
            remedy = "A law must be finite and continuous, and its slopes must hold over the whole range that is given."
            raise InputError(Fault(f"{type(law).__name__} {problem}", remedy, element, field))
        return own

    @np.errstate(all="ignore")
    def share(self, vm: Values) -> Values:
        usable = np.isfinite(vm) & (vm >= 0)
        return _placed(self.law.share(vm[usable]) if usable.any() else 0.0, usable)

    @np.errstate(all="ignore")
    def slopes(self, low: Values, high: Values) -> Range:
        usable = np.isfinite(high) & (low >= 0) & (low <= high)
        least, most = self.law.slopes(low[usable], high[usable]) if usable.any() else (0.0, 0.0)
        return _placed(least, usable), _placed(most, usable)

    @np.errstate(all="ignore")
    def shares(self, low: Values, high: Values) -> Range:
        least, most = self.slopes(low, high)
        if not (least * most < 0).any():
            return super().shares(low, high)
        ends = np.linspace(low, high, _PIECES + 1)
        least, most = super().shares(ends[:-1], ends[1:])
        return least.min(axis=0), most.max(axis=0)

    def _first_problem(self) -> str | None:
        shares = self.share(_TRIED)
        if not np.isfinite(shares).all():
            first = np.isfinite(shares).argmin()
            return f"has the share {shares[first]} at {_TRIED[first]:.4g} p.u."
        steps, short = np.diff(shares) / np.diff(_TRIED), (self.share(_TRIED + _SHORT) - shares) / _SHORT
        rounding = 1e-8 * (1 + np.maximum(abs(shares), abs(short)))  # of a difference quotient
        trials = [(_TRIED, _TRIED + _SHORT, short, short, rounding)]
        flattest, steepest, span = steps, steps, 1
        while len(flattest):  # over ranges of 1, 2, 4, ... steps
            trials.append((_TRIED[:-span], _TRIED[span:], flattest, steepest, rounding[span:]))
            flattest = np.minimum(flattest[:-span], flattest[span:])
            steepest, span = np.maximum(steepest[:-span], steepest[span:]), 2 * span
        for low, high, flattest, steepest, slack in trials:
            least, most = self.slopes(low, high)
            holds = np.isfinite(least) & np.isfinite(most) & (least <= flattest + slack) & (steepest - slack <= most)
            if not holds.all():
                k = holds.argmin()
                found = flattest[k] if flattest[k] < least[k] else steepest[k]
                return (
                    f"gives the slopes {least[k]:.6g} to {most[k]:.6g} from {low[k]:.7g} to {high[k]:.7g} p.u., "
                    f"but its share has the slope {found:.6g} there"
                )
        return None


def _placed(values: Any, usable: np.ndarray) -> Values:
    values, count = np.asarray(values), np.count_nonzero(usable)
    if values.dtype.kind not in "biuf":
        raise TypeError(f"it returned values of the type {values.dtype}, and not real numbers")
    if values.shape not in ((), (count,)):
        raise ValueError(f"it returned the shape {values.shape} for {count} voltages")
    placed = np.full(usable.shape, np.nan)
    placed[usable] = values
    return placed


def identity(law: VoltageLaw) -> Hashable:
    """The same for laws that are equal, so that their devices are worked out together."""
    try:
        hash(law)
    except TypeError:
        return id(law)
    return law


def description(law: VoltageLaw) -> tuple[str, tuple[float, ...]]:
    """Its name, and weighted means of its shares. These change with its parameters, and when its code is edited."""
    try:
        shares = np.arcsinh(OwnLaw(law).share(_TRIED))
    except Exception:  # `checked` reports this, with the element's name
        return type(law).__name__, ()
    weights = np.cos(np.outer([0, 1, 2, 3], np.arange(len(shares)) ** 2 % 1009))
    return type(law).__name__, tuple((weights * shares).mean(axis=1).tolist())
