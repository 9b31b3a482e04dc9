"""Find how far each unit can go on its own, with the others at their forecasts.

A unit is safe all over its inner range, and infeasible beyond its outer one. For limits that hold for all units at
once, use `dispreg limits`.
"""

from argparse import ArgumentParser, Namespace

from dispreg.cli import arguments
from dispreg.cli.output import present
from dispreg.cli.progress import progress


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_study(parser)
    arguments.add_sides(parser)
    arguments.add_solver(parser)
    arguments.add_time_limit(parser)
    arguments.add_json(parser)


def run(args: Namespace) -> None:
    from dispreg.analyses.ranges import ranges
    from dispreg.presentation.summaries.decisions import ranges_summary

    study = arguments.read_study(args)
    with progress("ranges") as report:
        found = ranges(
            study, progress=report, **arguments.keywords(args, "relaxation", "backend", "solver", "time_limit")
        )
    present(args, found, ranges_summary)
