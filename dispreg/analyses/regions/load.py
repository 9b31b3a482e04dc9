"""Opening a saved region, union or enclosure."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from dispreg.analyses.regions.formulate import prepare
from dispreg.base.errors import Fault, InputError, SolverError, warn
from dispreg.base.files import PathLike, forget_read
from dispreg.base.text import reading
from dispreg.data.fingerprint import SECOND_RELEASE, is_study_of, may_be_study_of
from dispreg.data.study import Study
from dispreg.results import enclosure
from dispreg.results.enclosure import Enclosure, read_enclosure
from dispreg.results.record import read_record
from dispreg.results.region import Region
from dispreg.results.union import RegionUnion, read_shape

# Trying one saved dispatch costs a power flow.
_MOST_DISPATCHES_TRIED = 32


def load(path: PathLike, study: Study | None = None) -> Any:
    """The Region, RegionUnion or Enclosure that was saved at ``path``.

    ``study`` must be the one that it was computed for. An inner region needs it to give dispatches. A DispregWarning
    says if an earlier release read that study differently, so that the result may be false, or saved too little to
    recognise the study for certain.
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
    is_certain = is_study_of(parts[0].provenance, study)
    if not is_certain and not may_be_study_of(parts[0].provenance, study):
        raise _other_study(study)
    feeder, exact = prepare(study)
    for part in parts:
        fits = not part.recourse or part.is_empty or part.recourse.fits(exact)
        if not fits or not {*part.units, *part.fixed} <= {*study.units, *part.provenance.get("quantities", ())}:
            raise InputError(Fault("has units or dispatches that do not fit its study", "Compute it again."))
    if not is_certain:
        _try_dispatches(feeder.study, parts)
    return feeder.study


def _other_study(study: Study, evidence: str = "") -> InputError:
    problem = f"was not computed for {study.title} as it is now{evidence}"
    return InputError(Fault(problem, "Give the study unchanged, open the file without it, or compute it again."))


def _try_dispatches(study: Study, parts: list[Region]) -> None:
    """Refuses the study if a saved dispatch fails on it, and otherwise warns of what stays unverified."""
    inner = [replace(part, study=study) for part in parts if part.recourse and not part.is_empty]
    corners = [(part, corner) for part in inner for corner in part.vertices]
    tried = corners[:: len(corners) // _MOST_DISPATCHES_TRIED + 1]
    for part, corner in tried:
        try:
            part.dispatch(corner)
        except SolverError as error:
            raise _other_study(study, f" ({error})") from None
    agreed = "The units, their forecasts and their ranges agree"
    agreed += f", and power flows confirm the dispatches at {len(tried)} corners of the inner region" * bool(tried)
    warn(
        f"dispreg {SECOND_RELEASE} saved this result with a fingerprint that is not that of {study.title}. Either the "
        f"study differs, or only the processor or the release that reads it. {agreed}. The network and its limits "
        "cannot be compared: if they differ, what the result claims may be false. Compute it again to be sure.",
        stacklevel=4,
    )


def _with_study(shape: Region | RegionUnion, study: Study) -> Region | RegionUnion:
    parts = tuple(replace(part, study=study) for part in shape.parts)
    return parts[0] if isinstance(shape, Region) else replace(shape, regions=parts)
