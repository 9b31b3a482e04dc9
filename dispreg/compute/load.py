"""Opening a saved region, union or enclosure."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from dispreg.compute.formulate import prepare
from dispreg.data.fingerprint import is_study_of
from dispreg.data.study import Study
from dispreg.errors import Fault, InputError
from dispreg.files import PathLike, forget_read
from dispreg.results import enclosure
from dispreg.results.enclosure import Enclosure, read_enclosure
from dispreg.results.record import read_record
from dispreg.results.region import Region
from dispreg.results.union import RegionUnion, read_shape
from dispreg.text import reading


def load(path: PathLike, study: Study | None = None) -> Any:
    """The Region, RegionUnion or Enclosure that was saved at ``path``.

    ``study`` must be the one that it was computed for. An inner region needs it to give dispatches. A DispregWarning
    says if an earlier release read that study differently, so that the result may be false.
    """
    if not isinstance(study, Study | None):
        raise InputError(Fault("is not a Study", "Read one with read_study.", field="study", value=study))
    with reading(path):
        record = read_record(path)
        found = read_enclosure(record) if record.data.get("format") == enclosure.FORMAT else read_shape(record)
        forget_read(path)
        if study is None:
            return found
        if isinstance(found, Enclosure):
            prepared = _prepared(study, [*found.inner.parts, *found.outer.parts])
            return replace(found, inner=_with_study(found.inner, prepared), outer=_with_study(found.outer, prepared))
        return _with_study(found, _prepared(study, list(found.parts)))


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
