"""Find do-not-exceed limits: the largest fair box around the forecast in which every point can be dispatched.

If the forecast is not proven safe there is no such box, and the exit status is 1.
"""

from argparse import ArgumentParser, Namespace

from dispreg.cli import arguments
from dispreg.cli.output import FAILED, print_json, print_summary
from dispreg.cli.progress import progress


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_study(parser)
    arguments.add_weights(parser)
    arguments.add_solver(parser)
    arguments.add_tol(parser)
    arguments.add_json(parser)


def run(args: Namespace) -> int:
    from dispreg.analyses.limits import limits
    from dispreg.plots.summaries.decisions import limits_summary

    study = arguments.read_study(args)
    with progress("limits") as report:
        box = limits(study, progress=report, **arguments.keywords(args, "weights", "backend", "solver", "tol"))
    if args.json:
        print_json(box.to_dict())
    else:
        print_summary(limits_summary(box) if box.forecast_safe else [], box.notes)
    return 0 if box.forecast_safe else FAILED
