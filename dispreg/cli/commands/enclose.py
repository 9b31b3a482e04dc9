"""Enclose the exact AC region between an inner and an outer one.

Points in the inner region are safe, points outside the outer one are impossible, and the rest are undecided.
"""

from argparse import ArgumentParser, Namespace

from dispreg.cli import arguments
from dispreg.cli.output import INTERRUPTED
from dispreg.cli.progress import progress
from dispreg.cli.regions import present_region, warn_about_forecast, warn_if_unfinished

_OPTIONS = ("relaxation", "gap", "time_limit", "max_cells", "backend", "solver", "tol", "over", "fixed")


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_study(parser)
    gap = "split the deviation space until at most this share of the outer volume is undecided: 0.02 or 2%%"
    parser.add_argument("--gap", type=arguments.share, metavar="SHARE", help=gap)
    arguments.add_time_limit(parser)
    parser.add_argument("--max-cells", type=int, metavar="N", help="split into at most this many cells (default: 64)")
    arguments.add_sides(parser)
    arguments.add_solver(parser)
    arguments.add_tol(parser)
    arguments.add_axes(parser)
    arguments.add_json(parser)
    arguments.add_out(parser)
    arguments.add_plot(parser, "draw the three zones")


def run(args: Namespace) -> int:
    from dispreg.analyses.regions.enclose import enclose

    study = arguments.read_study(args)
    with progress("enclose") as report:
        found = enclose(study, progress=report, **arguments.keywords(args, *_OPTIONS))
    present_region(args, found, out=found.save)
    warn_if_unfinished(found)
    warn_about_forecast(found.outer, study)
    return INTERRUPTED if found.status == "interrupted" else 0
