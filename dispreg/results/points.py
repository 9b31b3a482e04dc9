"""The ways in which a user may give deviations."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dispreg.base.errors import Fault, InputError, raise_faults, suggest


def unit_positions(names: Iterable[Any], units: Sequence[str]) -> list[int]:
    names = [names] if isinstance(names, str) else list(names)
    raise_faults(Fault(f"{name!r} is not a unit", suggest(name, units)) for name in names if name not in units)
    if len(set(names)) < len(names):
        raise InputError(Fault(f"a unit is named twice in {names}", "Name each once."))
    return [units.index(name) for name in names]


def as_points(points: Any, units: Sequence[str], default: NDArray[np.float64] | float = 0.0) -> NDArray[np.float64]:
    """An array with the units along its last axis.

    Takes values in the units' order, or by name: a mapping, Series, DataFrame, or DataArray with a "unit" dimension.
    A unit that is not named stays at the ``default``, which for a deviation is its forecast.
    """
    if points is None:
        points = {}
    if "unit" in getattr(points, "coords", ()):
        points = {name: points.sel(unit=name).to_numpy() for name in points["unit"].to_numpy().tolist()}
    named = isinstance(points, Mapping) or hasattr(points, "keys")
    positions = unit_positions(points.keys(), units) if named else []
    try:
        if named:
            columns = np.broadcast_arrays(0.0, *(np.asarray(points[units[k]], dtype=float) for k in positions))
            array = np.zeros((*columns[0].shape, len(units))) + default
            for position, column in zip(positions, columns[1:], strict=True):
                array[..., position] = column
        else:
            array = np.atleast_1d(np.asarray(points, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(Fault(f"deviations must be numbers, in MW ({error})")) from None
    if array.shape[-1] != len(units):
        problem = f"a deviation needs {len(units)} values, not {array.shape[-1]}"
        raise InputError(Fault(problem, f"Give one for each of {', '.join(units)}."))
    if not np.isfinite(array).all():
        raise InputError(Fault("a deviation is NaN or infinite", "Give finite numbers, in MW from the forecast."))
    return array


def as_point(point: Any, units: Sequence[str], default: NDArray[np.float64] | float = 0.0) -> NDArray[np.float64]:
    array = as_points(point, units, default)
    if array.ndim != 1:
        raise InputError(Fault(f"one deviation is expected, not an array of shape {array.shape}"))
    return array


def split_units(fixed: Mapping[str, float], units: Sequence[str]) -> tuple[list[int], NDArray[np.float64]]:
    """The positions of the units that are not fixed, and a point that holds the fixed values."""
    if not isinstance(fixed, Mapping):
        raise InputError(Fault("fixed units are given by name", f"Write it like {{{units[0]!r}: 0.1}}."))
    point = as_point(fixed, units)
    kept = [position for position, unit in enumerate(units) if unit not in fixed]
    if not kept:
        raise InputError(Fault("every unit is fixed", "Leave one free, or test the point with contains or check."))
    return kept, point
