"""Name the limits behind each facet of a region, and rank them by the volume gained by easing each.

Each is eased by a step: 1% of the widest unit's range if it is in MW or Mvar, and otherwise 1% of its own value. The
gains are first-order estimates, within the capacity box. Limits joined by = must be eased together.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from dispreg.cli import arguments
from dispreg.cli.output import present
from dispreg.cli.progress import progress
from dispreg.cli.regions import warn_about_forecast


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_study(parser)
    arguments.add_relaxation(parser)
    arguments.add_solver(parser)
    arguments.add_tol(parser)
    arguments.add_axes(parser)
    arguments.add_time_limit(parser)
    arguments.add_json(parser)
    arguments.add_plot(parser, "draw the region with its facets labelled")


def run(args: Namespace) -> None:
    from dispreg.analyses.explain import explain
    from dispreg.presentation.summaries.decisions import explanation_summary

    study = arguments.read_study(args)
    with progress("explain") as report:
        options = arguments.keywords(args, "relaxation", "backend", "solver", "tol", "time_limit", "over", "fixed")
        found = explain(study, progress=report, **options)
    present(args, found, explanation_summary, {"plot": found.plot})
    warn_about_forecast(found.region, study)
