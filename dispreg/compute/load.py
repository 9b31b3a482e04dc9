"""Opening a saved region, union or enclosure."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, cast

import numpy as np

from dispreg.compute.formulate import prepare
from dispreg.data.fingerprint import is_study_of
from dispreg.data.study import Study
from dispreg.errors import Fault, InputError
from dispreg.files import PathLike
from dispreg.results import enclosure, region, union
from dispreg.results.enclosure import Enclosure
from dispreg.results.record import Record, read_record
from dispreg.results.region import Region
from dispreg.results.region_format import ENDINGS, GUARANTEES, read_region
from dispreg.results.union import RegionUnion
from dispreg.text import reading

_FORMATS = (region.FORMAT, union.FORMAT, enclosure.FORMAT)
_TOUCHING = 1e-5  # of the size; how far rounding may take one region into another


def load(path: PathLike, study: Study | None = None) -> Any:
    """The Region, RegionUnion or Enclosure that was saved at ``path``.

    ``study`` must be the one that it was computed for. An inner region needs it to give dispatches. A DispregWarning
    says if an earlier release read that study differently, so that the result may be false.
    """
    if not isinstance(study, Study | None):
        raise InputError(Fault("is not a Study", "Read one with read_study.", field="study", value=study))
    with reading(path):
        record = read_record(path)
        found = _enclosure(record) if _format(record) == enclosure.FORMAT else _shape(record)
        if study is None:
            return found
        if isinstance(found, Enclosure):
            prepared = _prepared(study, [*found.inner.parts, *found.outer.parts])
            return replace(found, inner=_with_study(found.inner, prepared), outer=_with_study(found.outer, prepared))
        return _with_study(found, _prepared(study, list(found.parts)))


def _format(record: Record) -> str:
    name = record.data.get("format")
    if name in _FORMATS:
        return cast(str, name)
    if isinstance(name, str) and name.startswith("dispreg."):
        problem, remedy = "is not one that this release reads", "If a newer dispreg saved it, upgrade dispreg."
        raise InputError(Fault(problem, remedy, record.place, "format", name))
    raise InputError(Fault("is not a saved result", "Give a file that `save` or --out wrote.", record.place))


def _shape(record: Record) -> Region | RegionUnion:
    return _union(record) if _format(record) == union.FORMAT else _region(record)


def _region(record: Record) -> Region:
    record.require(_format(record) == region.FORMAT, "format", "is not that of a region")
    return read_region(record)


def _union(record: Record) -> RegionUnion:
    guarantee, parts = record.choice("guarantee", GUARANTEES), tuple(map(_region, record.records("parts")))
    record.require(bool(parts), "parts", "is empty")
    _require_alike(record, list(parts))
    inner = {part.guarantee == "inner" for part in parts}
    record.require(inner == {guarantee == "inner"}, "guarantee", "does not fit those of the parts")
    # A part that came twice would count twice in the volume.
    solids = [part.polytope for part in parts if part.polytope.is_solid]
    centres = np.array([solid.centre for solid in solids])
    for number, solid in enumerate(solids):
        depths = (solid.b - centres @ solid.A.T).min(axis=1)
        record.require((depths >= depths[number] / 2).sum() == 1, "parts", "overlap")
    return RegionUnion(parts, guarantee)


def _enclosure(record: Record) -> Enclosure:
    inner, outer = _shape(record.record("inner")), _shape(record.record("outer"))
    record.require(inner.guarantee == "inner", "inner", "is not an inner region")
    record.require(outer.guarantee == "outer", "outer", "is not an outer region")
    _require_alike(record, [*inner.parts, *outer.parts])
    found = Enclosure(inner, outer, record.choice("status", ENDINGS))
    record.require(record.get("finished", bool) == found.finished, "finished", "contradicts the status")
    corners = np.concatenate([part.vertices for part in inner.parts])
    reach = max(abs(part.b).max() for part in outer.parts)
    record.require(outer.contains(corners, _TOUCHING * reach + 1e-7).all(), "inner", "reaches beyond the outer region")
    return found


def _require_alike(record: Record, parts: list[Region]) -> None:
    units = tuple(record.get("units", list))
    record.require(all(part.units == units for part in parts), "units", "differ between the regions")
    origins = [(part.fixed, part.provenance.get("fingerprint")) for part in parts]
    record.require(origins.count(origins[0]) == len(parts), "", "mixes regions of different studies or slices")


def _prepared(study: Study, parts: list[Region]) -> Study:
    """The study with its predispatch, once it is known to be the regions' own."""
    if not is_study_of(parts[0].provenance, study):
        problem = f"was not computed for {study.title} as it is now"
        raise InputError(Fault(problem, "Give the study unchanged, open the file without it, or compute it again."))
    feeder, exact = prepare(study)
    for part in parts:
        fits = not part.recourse or part.is_empty or part.recourse.fits(exact)
        if not fits or not {*part.units, *part.fixed} <= {*study.units, *part.provenance.get("quantities", ())}:
            raise InputError(Fault("has units or dispatches that do not fit its study", "Compute it again."))
    return feeder.study


def _with_study(shape: Region | RegionUnion, study: Study) -> Region | RegionUnion:
    parts = tuple(replace(part, study=study) for part in shape.parts)
    return parts[0] if isinstance(shape, Region) else replace(shape, regions=parts)
