"""Compute the dispatchable region of a study.

Ctrl-C, like a limit on time or iterations, gives the valid region so far, marked as unfinished.
"""

from argparse import ArgumentParser, Namespace

from dispreg.cli import arguments
from dispreg.cli.output import INTERRUPTED
from dispreg.cli.paths import PlotFile
from dispreg.cli.progress import progress
from dispreg.cli.regions import present_region, warn_about_forecast, warn_if_unfinished

_OPTIONS = ("backend", "solver", "search", "tol", "time_limit", "max_iterations", "over", "fixed")


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_study(parser)
    arguments.add_relaxation(parser)
    arguments.add_solver(parser)
    arguments.add_search(parser)
    arguments.add_tol(parser)
    arguments.add_time_limit(parser)
    parser.add_argument("--max-iterations", type=int, metavar="N", help="stop after this many cuts")
    arguments.add_axes(parser)
    arguments.add_json(parser)
    arguments.add_out(parser)
    arguments.add_plot(parser, "draw the region")
    parser.add_argument("--plot-convergence", type=PlotFile, metavar="FILE", help="draw the depth of each cut")


def run(args: Namespace) -> int:
    from dispreg.analyses.regions.region import region

    study = arguments.read_study(args)
    with progress("region") as report:
        found = region(study, args.relaxation, progress=report, **arguments.keywords(args, *_OPTIONS))
    present_region(args, found, out=found.save, plot_convergence=found.plot_convergence)
    warn_if_unfinished(found)
    warn_about_forecast(found, study)
    return INTERRUPTED if found.status == "interrupted" else 0
