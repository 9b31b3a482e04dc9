"""Find do-not-exceed limits: the largest fair box around the forecast in which every point can be dispatched.

For customers these are import and export limits. If the forecast is not proven safe there is no such box, and the exit
status is 1; --curtail then gives the caps that make it safe.
"""

from argparse import ArgumentParser, Namespace

from dispreg.cli import arguments
from dispreg.cli.fairness_arguments import add_fairness
from dispreg.cli.output import FAILED, print_json, print_summary
from dispreg.cli.progress import progress

_OPTIONS = ("fairness", "weights", "curtail", "relaxation", "backend", "solver", "tol")


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_study(parser)
    add_fairness(parser)
    arguments.add_weights(parser)
    arguments.add_sides(parser)
    arguments.add_solver(parser)
    arguments.add_tol(parser)
    arguments.add_json(parser)
    arguments.add_plot(parser, "draw each unit's limits")


def run(args: Namespace) -> int:
    from dispreg.analyses.limits import limits
    from dispreg.plots.summaries.safe_box import curtailment_summary, limits_summary

    study = arguments.read_study(args)
    with progress("limits") as report:
        box = limits(study, progress=report, **arguments.keywords(args, *_OPTIONS))
    try:
        if args.plot:
            box.plot(path=args.plot)
    finally:
        if args.json:
            print_json(box.to_dict())
        else:
            print_summary(limits_summary(box) if box.exists else curtailment_summary(box), box.notes)
    return 0 if box.exists else FAILED
