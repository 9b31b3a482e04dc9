"""A script's load shapes, as the steps of a sweep."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.data import rules
from dispreg.data.elements import FixedPower, Load
from dispreg.errors import Fault, InputError, listed, warn
from dispreg.files import PathLike
from dispreg.readers.builder import Builder
from dispreg.readers.opendss import injections
from dispreg.readers.opendss.engine import Engine
from dispreg.readers.opendss.snapshot import settled

if TYPE_CHECKING:
    import pandas as pd

KINDS = ("yearly", "daily", "duty")
# A shape has no date. This year starts on a Monday, and has 8760 hours.
_START = "2001-01-01"
_MOST_VALUES, _MOST_LEVELS = 10**8, 201


@dataclass(frozen=True)
class _Shape:
    """``q`` is empty if it has none of its own. An ``actual`` shape is in kW and kvar, any other a multiplier."""

    hours: Any
    p: Any
    q: Any
    is_regular: bool
    actual: bool

    def at(self, values: Any, hours: Any) -> Any:
        """As in OpenDSS, it repeats, and a regular one holds its nearest point."""
        if self.is_regular:
            return values[(np.rint(hours / self.hours[0]).astype(int) - 1) % len(values)]
        within = np.where(hours > self.hours[-1], hours % (self.hours[-1] or 1), hours)
        return np.interp(within, self.hours, values)


def read_load_shapes(path: PathLike, kind: str | None = None) -> pd.DataFrame:
    """The shapes of an OpenDSS script's loads, PV systems and generators, as a table that `sweep` takes.

    ``kind`` is "yearly", "daily" or "duty", and by default the first of these that some element has. The rows are
    OpenDSS's hours from the start of 2001.
    """
    import pandas as pd

    build = Builder(warns=False)  # Reading the network says all that it would.
    kinds = KINDS if kind is None else (build.checked(rules.one_of(*KINDS), kind, "", "kind"),)
    build.raise_faults()
    with settled(Path(path), build) as (engine, _):
        elements = [*(load for load, _ in injections.loads(engine)), *injections.generators(engine)]
        for chosen in kinds:
            if followers := list(_followers(engine, elements, chosen)):
                break
        else:
            problem = f"gives no load, PV system or generator a {' or '.join(kinds)} shape"
            raise InputError(Fault(problem, "Assign one in the script, or give a table."))
        shapes = {name: _shape(engine, name) for name in {name for _, name in followers}}
        hours = np.unique(np.concatenate([_span(shape, shapes) for shape in shapes.values()]).round(9))
        if len(hours) * len(followers) > _MOST_VALUES:
            raise InputError(Fault(f"has {len(hours)} steps for {len(followers)} elements", "Shorten its shapes."))
        uses = Counter(element.name for element in elements)
        columns: dict[str, Any] = {}
        for element, shape in followers:
            # As a sweep tells namesakes apart.
            word = "load" if isinstance(element, Load) else "sgen"
            name = element.name if uses[element.name] == 1 else f"{word} {element.index}"
            columns |= {f"{name}.{key}": values for key, values in _columns(engine, element, shapes[shape], hours)}
        _warn_of_others(engine, chosen)
    times = pd.Timestamp(_START) + pd.to_timedelta(np.rint(hours * 3.6e6), "ms")
    return pd.DataFrame(columns, pd.DatetimeIndex(times, name="time"))


def _select(engine: Engine, element: FixedPower) -> None:
    engine.circuit.SetActiveElement(f"{element.type or 'load'}.{element.name}")


def _followers(engine: Engine, elements: list[Any], kind: str) -> Iterator[tuple[FixedPower, str]]:
    """An element with no shape of that kind follows its daily one."""
    for element in (one for one in elements if one.type != "storage"):
        _select(engine, element)
        is_fixed = element.type != "pvsystem" and engine.get("status").lower() == "fixed"
        if not is_fixed and (name := engine.get(kind) or engine.get("daily")):
            yield element, name


def _shape(engine: Engine, name: str) -> _Shape:
    shapes = engine.circuit.LoadShapes
    shapes.Name = name
    count, interval, p, q = shapes.Npts, shapes.HrInterval, np.array(shapes.Pmult), np.array(shapes.Qmult)
    hours = interval * np.arange(1, count + 1) if interval > 0 else np.array(shapes.TimeArray)
    if not count or not len(p) == len(hours) == count or not np.isfinite(np.r_[p, hours]).all():
        raise InputError(Fault("lacks values or times", "Give it npts numbers, and an interval.", f"LoadShape.{name}"))
    return _Shape(hours, p, q if len(q) == count and (count > 1 or q.any()) else q[:0], interval > 0, shapes.UseActual)


def _span(shape: _Shape, shapes: dict[str, _Shape]) -> Any:
    """Its own hours, repeated until the longest shape ends."""
    period, end = shape.hours[-1], max(other.hours[-1] for other in shapes.values())
    repeats = math.ceil(end / period) if period > 0 else 1
    if repeats * len(shape.hours) > _MOST_VALUES:
        raise InputError(Fault("has shapes whose lengths differ too much", "Give them one interval."))
    hours = (period * np.arange(repeats)[:, None] + shape.hours).ravel()
    return hours[hours <= end + 1e-9]


def _columns(engine: Engine, element: FixedPower, shape: _Shape, hours: Any) -> Iterator[tuple[str, Any]]:
    p = shape.at(shape.p, hours)
    q = shape.at(shape.q, hours) if len(shape.q) else None
    q_per_p = element.q_mvar / element.p_mw if element.p_mw else 0.0
    if element.type == "pvsystem":
        yield from zip(("p_mw", "q_mvar"), _pv_output(engine, element, p), strict=True)
    elif shape.actual:
        yield from (("p_mw", p / 1e3), ("q_mvar", (q_per_p * p if q is None else q) / 1e3))
    elif q is None and isinstance(element, Load):
        yield "scaling", p
    else:
        yield from (("p_mw", element.p_mw * p), ("q_mvar", element.q_mvar * (p if q is None else q)))


def _pv_output(engine: Engine, element: FixedPower, multipliers: Any) -> tuple[Any, Any]:
    """OpenDSS applies the curves and the inverter's limits, at each irradiance or at enough to interpolate."""
    levels = np.unique(multipliers)
    levels = levels if len(levels) <= _MOST_LEVELS else np.linspace(levels[0], levels[-1], _MOST_LEVELS)
    _select(engine, element)
    irradiance, system, outputs = float(engine.get("irradiance")), engine.circuit.PVSystems, []
    system.Name = element.name
    for level in levels.tolist():
        engine.set("irradiance", irradiance * level)
        outputs.append((system.kW / 1e3, system.kvar / 1e3))
    p_mw, q_mvar = (np.interp(multipliers, levels, values) for values in zip(*outputs, strict=True))
    return p_mw, q_mvar


def _warn_of_others(engine: Engine, kind: str) -> None:
    unread = {"storage": (kind, "daily"), "vsource": (kind, "daily"), "pvsystem": (f"t{kind}", "tdaily")}
    names = [
        one.Name for key in unread for one in engine.each(key) if one.Enabled and any(map(engine.get, unread[key]))
    ]
    if names:
        warn(f"The steps leave out the shapes of storage, of sources and of temperatures: {listed(names)}.")
