"""Name the limits behind each facet of a region, and rank them by the volume gained by easing each.

Each is eased by a step: 1% of the widest unit's range if it is in MW or Mvar, and otherwise 1% of its own value. The
gains are first-order estimates. Limits joined by = must be eased together.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections import Counter
from typing import TYPE_CHECKING

from dispreg.cli import arguments
from dispreg.cli.output import print_json, print_table, say
from dispreg.cli.progress import progress
from dispreg.cli.results import warn_about_forecast

if TYPE_CHECKING:
    from dispreg.analyses.explain import Explanation


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_study(parser)
    arguments.add_relaxation(parser)
    arguments.add_solver(parser)
    arguments.add_tol(parser)
    arguments.add_axes(parser)
    arguments.add_json(parser)
    arguments.add_plot(parser, "draw the region with its facets labelled")


def run(args: Namespace) -> None:
    from dispreg.analyses.explain import explain

    study = arguments.read_study(args)
    with progress("explain") as report:
        options = arguments.keywords(args, "relaxation", "backend", "solver", "tol", "over", "fixed")
        found = explain(study, progress=report, **options)
    try:
        if args.plot:
            found.plot(path=args.plot)
    finally:
        if args.json:
            print_json(found.to_dict())
        elif found.facets:
            _print(found)
    warn_about_forecast(found.region, study)


def _print(found: Explanation) -> None:
    from dispreg.analyses.causes import first_few

    counts = Counter(label or None for label in found.labels)
    print_table(("facets", "main limits"), [(count, label) for label, count in counts.most_common()])
    say()
    if not found.gains:
        say("No limit was found whose easing would widen the region.")
        return
    volume = found.region.volume
    rows = [
        (cause.name, cause.value, cause.step, cause.unit, gain, round(100 * gain / volume, 2) if volume else None)
        for cause, gain in found.gains.items()
    ]
    print_table(("limit", "value", "eased by", "unit", "volume gained", "%"), rows)
    if followed := {cause.name: names for cause, names in found.followers.items() if names}:
        say()
        say("For the whole gain, these must be eased too, since they would bind within the step:")
        for name, names in followed.items():
            say(f"  with {name}: {first_few(names, ', ', 4)}")
