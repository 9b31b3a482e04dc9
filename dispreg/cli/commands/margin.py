"""Find the security margin: by how many MW all units at once may stray before a dispatch fails.

The margin is in the max-norm, and is given as a proven interval. No unit strays beyond its capacity. For a point that
cannot be dispatched, the margin is minus the distance to the nearest that can.
"""

from argparse import ArgumentParser, Namespace

from dispreg.cli import arguments
from dispreg.cli.output import present
from dispreg.cli.progress import progress


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_study(parser)
    arguments.add_dw(parser, "the point to measure from, by default the forecast")
    arguments.add_sides(parser)
    arguments.add_solver(parser)
    arguments.add_tol(parser)
    arguments.add_time_limit(parser)
    arguments.add_json(parser)


def run(args: Namespace) -> None:
    from dispreg.analyses.margin import margin
    from dispreg.data.power_unit import shown_unit
    from dispreg.presentation.summaries.decisions import margin_summary

    study = arguments.read_study(args)
    with progress("margin") as report:
        options = arguments.keywords(args, "relaxation", "backend", "solver", "tol", "time_limit")
        found = margin(study, args.dw, progress=report, **options)
    present(args, found, lambda found: margin_summary(found, shown_unit(study)))
