"""Bound the share of a table of forecast errors that cannot be dispatched, and name what stops them.

The table has a column for each unit, with actual less forecast power in MW, and may have one of times or labels. A unit
with no column stays at its forecast. An error beyond a unit's capacity is clipped to it. --column maps a
column of another name or unit.
"""

from argparse import ArgumentParser, Namespace

from dispreg.cli import arguments
from dispreg.cli.output import present
from dispreg.cli.paths import InputFile
from dispreg.cli.progress import progress
from dispreg.cli.series_arguments import add_series_arguments, series_keywords


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_study(parser)
    parser.add_argument("errors", type=InputFile, metavar="ERRORS", help="a CSV or Excel file of forecast errors")
    add_series_arguments(parser, "W12")
    arguments.add_sides(parser)
    arguments.add_solver(parser)
    arguments.add_tol(parser)
    arguments.add_time_limit(parser)
    arguments.add_json(parser)


def run(args: Namespace) -> None:
    from dispreg.analyses.risk import risk
    from dispreg.presentation.summaries.decisions import risk_summary

    study = arguments.read_study(args)
    with progress("risk") as report:
        options = arguments.keywords(args, "relaxation", "backend", "solver", "tol", "time_limit")
        found = risk(study, args.errors, progress=report, **options, **series_keywords(args, study.units))
    present(args, found, risk_summary)
