"""A script's shapes, as the steps of a sweep. The shapes only tell when to look, and OpenDSS tells the powers."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dispreg.base.errors import Fault, InputError, listed
from dispreg.base.files import PathLike
from dispreg.data import rules
from dispreg.io.readers.builder import Builder
from dispreg.io.readers.opendss import snapshot, wiring
from dispreg.io.readers.opendss.bench import INJECTIONS, on_bench
from dispreg.io.readers.opendss.controls import clocked_controls, shapes_of_controls
from dispreg.io.readers.opendss.engine import DssEngine
from dispreg.io.readers.opendss.process import on_script
from dispreg.io.readers.opendss.words import Word

KINDS = ("yearly", "daily", "duty")
_MOST_VALUES = 5 * 10**7
_DIGITS = 9  # of an hour


@dataclass(frozen=True)
class Timeline:
    """The steps of a script in one ``mode``. ``followers`` are the elements that have a shape.

    OpenDSS has each step's powers from half of ``lasting`` hours before its entry of ``hours`` to as long after.
    ``lasting`` is NaN if OpenDSS interpolates some shape, so that no powers last.
    """

    path: PathLike
    mode: str
    hours: Any
    lasting: Any
    followers: frozenset[str]
    commands: tuple[str, ...]
    controls_act: bool
    notes: tuple[str, ...]

    def courses(self, rows: Any) -> dict[str, Course]:
        """Of the loads, generators and sources that change, by their full names, at the chosen steps."""
        if len(rows) * len(self.followers) > _MOST_VALUES:
            problem = f"has {len(rows)} steps for {len(self.followers)} elements"
            raise InputError(Fault(problem, "Choose fewer with start and end (--start, --end).", file=str(self.path)))
        return on_script(_courses, self.path, self, rows)


class Course(NamedTuple):
    """One element through the steps: ``factors`` of its power or voltage in a snapshot, or else its ``mva``."""

    factors: Any = None
    mva: Any = None
    phases: int = 3


def read_timeline(path: PathLike, kind: str | None = None) -> Timeline:
    """``kind`` is "yearly", "daily" or "duty", and by default the first of these that the script assigns."""
    build = Builder()
    if kind is not None:
        build.checked(rules.one_of(*KINDS), kind, "", "kind")
    build.raise_faults()
    return on_script(_timeline, path, path, kind)


def _timeline(whole_path: Path, path: PathLike, kind: str | None) -> Timeline:
    # Reading the network warns of all that this would.
    with snapshot.compiled(whole_path, Builder(warns=False)) as (engine, _):
        mode = kind or _default_mode(engine)
        if not (followed := _followed_shapes(engine, mode)):
            problem = f"gives no load, generator or source a {kind or ' or '.join(KINDS)} shape"
            raise InputError(Fault(problem, "Assign one in the script, or give a table."))
        acting = snapshot.controls_act(engine)
        shapes = {shape for _, shape in followed} | set(_dispatch_shapes(engine, mode))
        shapes |= shapes_of_controls(engine) if acting else set()
        switching = list(_switching_hours(engine)) if acting else []
        hours, lasting = _steps([_points(engine, shape) for shape in sorted(shapes)], switching)
        followers = frozenset(name for name, _ in followed)
        notes = tuple(_left_out(engine, mode))
        return Timeline(path, mode, hours, lasting, followers, tuple(engine.history), acting, notes)


def _left_out(engine: DssEngine, mode: str) -> Iterator[str]:
    if names := [one.Name for one in engine.each("load") if mode == "yearly" and engine.get("cvrcurve")]:
        yield f"The steps leave out CVRcurve, so these keep their own CVR factors: {listed(names, 4)}."
    if names := engine.enabled("storagecontroller"):
        yield f"At every step, {listed(names, 4)} finds its storage with the charge that the script gives it."


def _default_mode(engine: DssEngine) -> str:
    """Not yearly where there are only daily shapes, since a generator would not follow them then."""
    daily = _followed_shapes(engine, "daily")
    if _followed_shapes(engine, "yearly") != daily:
        return "yearly"
    return "daily" if daily else "duty"


def _followed_shapes(engine: DssEngine, mode: str) -> list[tuple[str, str]]:
    """Each element with each shape that it may follow. With none for the mode, that is its daily one."""
    followed = []
    for kind in (*INJECTIONS, "vsource"):
        for element in engine.each(kind):
            if not element.Enabled or (kind in ("load", "generator") and engine.get("status").lower() == "fixed"):
                continue
            if name := engine.get(mode) or engine.get("daily"):
                followed.append((element.Name.lower(), f"loadshape.{name.lower()}"))
            if kind == "pvsystem" and (name := engine.get(f"t{mode}") or engine.get("tdaily")):
                followed.append((element.Name.lower(), f"tshape.{name.lower()}"))
    return followed


def _dispatch_shapes(engine: DssEngine, mode: str) -> Iterator[str]:
    """The circuit's own shapes of load and price, if they turn some generator or storage on and off."""
    ways = {engine.get("dispmode").lower() for _ in engine.each("storage")} & {"loadlevel", "price"}
    ways |= {engine.get("dispmode").lower() for _ in engine.each("generator") if float(engine.get("dispvalue")) > 0}
    if ways - {"price"}:
        yield f"loadshape.{engine.ask('get defaultyearly' if mode == 'yearly' else 'get defaultdaily').lower()}"
    if "price" in ways and (name := engine.ask("get pricecurve")):
        yield f"priceshape.{name.lower()}"


def _switching_hours(engine: DssEngine) -> Iterator[float]:
    """The hours of the day at which capacitors are switched by the clock."""
    for kind in clocked_controls(engine):
        if kind == "capcontrol" and engine.get("type").lower() == "time":
            yield from (float(engine.get(key)) for key in ("onsetting", "offsetting"))


class _Points(NamedTuple):
    """The ``hours`` of a shape's points, and those at which its value ``changes``: None if it is interpolated."""

    hours: Any
    changes: Any


def _points(engine: DssEngine, shape: str) -> _Points:
    def get(key: str) -> str:
        return engine.ask(f"? {Word('', f'{shape}.{key}')}")

    count, interval = int(get("npts")), float(get("interval"))
    hours = interval * np.arange(1, count + 1) if interval > 0 else np.array(wiring.numbers(get("hour")))
    values = {"loadshape": "mult", "tshape": "temp", "priceshape": "price"}[shape.partition(".")[0]]
    if not count or len(hours) != count or not np.isfinite(hours).all() or not get(values).strip("[] "):
        raise InputError(Fault("lacks values or times", "Give it npts numbers, and an interval.", shape))
    if shape.startswith("loadshape.") and get("interpolation").lower() == "edge":
        return _Points(hours, hours)
    # OpenDSS takes the nearest point of a shape that has an interval.
    return _Points(hours, hours - interval / 2 if interval > 0 else None)


def _steps(shapes: list[_Points], switching_hours: list[float]) -> tuple[Any, Any]:
    """A step for each stretch of time in which no shape changes. Shorter shapes repeat until the longest ends."""
    end = max(shape.hours[-1] for shape in shapes)
    if any(shape.changes is None for shape in shapes):
        hours = np.unique(np.concatenate([_repeated(shape.hours, shape.hours[-1], end) for shape in shapes]))
        hours = hours[hours <= round(end, _DIGITS)]
        return hours, np.full(len(hours), np.nan)
    changes = [_repeated(shape.changes, shape.hours[-1], end) for shape in shapes]
    first = min(own[0] for own in changes)
    edges = np.unique(np.concatenate([*changes, _repeated(np.array(switching_hours), 24, end)]))
    edges = edges[(edges >= first) & (edges <= round(first + end, _DIGITS))]
    if len(edges) < 2:
        raise InputError(Fault("has shapes that span no time", "Give them an interval."))
    return ((edges[:-1] + edges[1:]) / 2).round(_DIGITS), np.diff(edges)


def _repeated(hours: Any, period: float, end: float) -> Any:
    """Past ``end`` by a period at least."""
    repeats = math.ceil(end / period) + 1 if period > 0 else 1
    if repeats * len(hours) > _MOST_VALUES:
        raise InputError(Fault("has shapes whose lengths differ too much", "Give them one interval."))
    return (period * np.arange(repeats)[:, None] + hours).ravel().round(_DIGITS)


def _courses(_: Path, timeline: Timeline, rows: Any) -> dict[str, Course]:
    hours, places = timeline.hours, {row: place for place, row in enumerate(rows.tolist())}
    lasting = np.where(np.isnan(timeline.lasting), np.diff(hours, prepend=0.0), timeline.lasting)
    with on_bench(timeline.commands, timeline.controls_act) as bench:
        in_snapshot, snapshot_volts = bench.mva(), bench.source_volts()
        shaped_sources = not timeline.followers.isdisjoint(bench.sources)
        mva = np.empty((len(bench.names), len(rows)), dtype=complex)
        volts = np.empty((len(bench.sources), len(rows)))
        bench.engine.run(f"set mode={timeline.mode} number=1 controlmode=off")
        # What storage and fuel are left depends on all earlier steps.
        has_memory = any(name.startswith("storage.") for name in bench.names)
        has_memory |= any(bench.engine.get("usefuel") == "Yes" for _ in bench.engine.each("generator"))
        for row in range(max(places) + 1) if has_memory else places:
            bench.solve_at(hours[row], lasting[row])
            if row in places:
                mva[:, places[row]] = bench.mva()
                volts[:, places[row]] = bench.source_volts() if shaped_sources else snapshot_volts
    if not np.isfinite(mva).all():
        raise InputError(Fault("has a shape whose values are not numbers", "Mend its values."))
    courses = {
        name: _course(own, before, phases, name.startswith("load."))
        for name, own, before, phases in zip(bench.names, mva, in_snapshot, bench.phases, strict=True)
        if name in timeline.followers or not np.allclose(own, before, rtol=1e-9, atol=1e-11)
    }
    for name, own, before in zip(bench.sources, volts, snapshot_volts, strict=True):
        if name in timeline.followers:
            courses[name] = Course((own / before).round(10))
    return courses


def _course(mva: Any, in_snapshot: complex, phases: int, is_load: bool) -> Course:
    if is_load and in_snapshot and abs((factors := mva / in_snapshot).imag).max() < 1e-7:
        return Course(factors.real.round(8) + 0.0)
    return Course(mva=mva.copy(), phases=phases)
