"""Which title, summary and picture each kind of result has."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from dispreg.analyses.comparison import Comparison
from dispreg.analyses.explain import Explanation
from dispreg.analyses.hosting.result import Hosting
from dispreg.analyses.limits import SafeBox
from dispreg.analyses.margin import Margin
from dispreg.analyses.points.sampling import Sample
from dispreg.analyses.points.verdict import Verdict
from dispreg.analyses.ranges import Ranges
from dispreg.analyses.regions.formulate import Formulation
from dispreg.analyses.risk import Risk
from dispreg.data.network import Network
from dispreg.data.notes import study_notes
from dispreg.data.study import Study
from dispreg.presentation.notebook.markup import page
from dispreg.presentation.summaries import decisions, hosting, inputs, regions, safe_box, verdicts
from dispreg.presentation.summaries.blocks import Block
from dispreg.results.dispatch import Dispatch
from dispreg.results.enclosure import Enclosure
from dispreg.results.region import Region
from dispreg.results.union import RegionUnion

_MOST_DRAWN = 4  # axes; more make a picture too large and too slow for a summary


@dataclass(frozen=True)
class View:
    """``axes`` gives those of the result's own ``plot``, and none if there is nothing to draw."""

    title: str
    summary: Callable[[Any], list[Block]]
    axes: Callable[[Any], Sequence[str]] = lambda result: ()
    notes: Callable[[Any], Sequence[str]] = attrgetter("notes")


def _compared_axes(found: Comparison) -> Sequence[str]:
    return next((run.region.units for run in found.runs if run.region), ())


_UNITS = attrgetter("units")
VIEWS: dict[type, View] = {
    Region: View("Region", regions.shape_summary, _UNITS),
    RegionUnion: View("Union of regions", regions.shape_summary, _UNITS),
    Enclosure: View("Enclosure", regions.enclosure_summary, _UNITS),
    Verdict: View("Verdict", verdicts.verdict_summary),
    Dispatch: View("Dispatch", verdicts.dispatch_summary),
    Sample: View("Sample of the exact region", verdicts.sample_summary, _UNITS),
    Comparison: View("Comparison", verdicts.comparison_summary, _compared_axes),
    Explanation: View("Limits behind the region", decisions.explanation_summary, attrgetter("region.units")),
    Margin: View("Security margin", decisions.margin_summary),
    Ranges: View("Ranges", decisions.ranges_summary),
    SafeBox: View("Do-not-exceed limits", safe_box.limits_summary),
    Hosting: View("Hosting capacity", hosting.hosting_summary, lambda found: ("map",)),
    Risk: View("Risk", decisions.risk_summary),
    Study: View("Study", inputs.study_summary, notes=study_notes),
    Network: View("Network", inputs.network_summary),
    Formulation: View("Formulation", inputs.formulation_summary),
}


def as_html(result: Any) -> str | None:
    """A short summary with its picture and notes. None, for a type with no view, makes a notebook use the repr."""
    view = next((VIEWS[kind] for kind in type(result).__mro__ if kind in VIEWS), None)
    if view is None:
        return None
    picture = result.plot().as_png(dpi=80) if 0 < len(view.axes(result)) <= _MOST_DRAWN else None
    return page(view.title, view.summary(result), view.notes(result), picture)
