"""Find do-not-exceed limits: the largest fair box around the forecast in which every point can be dispatched.

For customers these are import and export limits. If the forecast is not proven safe there is no such box, and the exit
status is 1; --curtail then gives the caps that make it safe.
"""

from argparse import ArgumentParser, Namespace

from dispreg.cli import arguments
from dispreg.cli.output import FAILED, present
from dispreg.cli.progress import progress

_OPTIONS = ("fairness", "weights", "curtail", "relaxation", "backend", "solver", "tol", "time_limit")


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_study(parser)
    arguments.add_sharing(parser)
    arguments.add_sides(parser)
    arguments.add_solver(parser)
    arguments.add_tol(parser)
    arguments.add_time_limit(parser)
    arguments.add_json(parser)
    arguments.add_plot(parser, "draw each unit's limits")


def run(args: Namespace) -> int:
    from dispreg.analyses.limits import limits
    from dispreg.presentation.summaries.safe_box import curtailment_summary, limits_summary

    study = arguments.read_study(args)
    with progress("limits") as report:
        box = limits(study, progress=report, **arguments.keywords(args, *_OPTIONS))
    present(args, box, limits_summary if box.exists else curtailment_summary, {"plot": box.plot})
    return 0 if box.exists else FAILED
