"""Find do-not-exceed limits: the largest fair box around the forecast in which every point can be dispatched.

If the forecast is not proven safe there is no such box, and the exit status is 1.
"""

from argparse import ArgumentParser, Namespace

from dispreg.cli import arguments
from dispreg.cli.output import FAILED, print_json, print_table, say
from dispreg.cli.progress import progress
from dispreg.cli.rounding import rounded


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_study(parser)
    arguments.add_weights(parser)
    arguments.add_solver(parser)
    arguments.add_tol(parser)
    arguments.add_json(parser)


def run(args: Namespace) -> int:
    from dispreg.analyses.limits import limits

    study = arguments.read_study(args)
    with progress("limits") as report:
        box = limits(study, progress=report, **arguments.keywords(args, "weights", "backend", "solver", "tol"))
    if args.json:
        print_json(box.to_dict())
    elif box.forecast_safe:
        say("Every combination within these limits can be dispatched. Lower and upper are in MW from the forecast.")
        rows = [
            (unit, rounded(low, up=True), rounded(high), rounded(forecast + low, up=True), rounded(forecast + high))
            for unit, low, high, forecast in zip(box.units, box.lower, box.upper, box.forecast_mw, strict=True)
        ]
        print_table(("unit", "lower", "upper", "min MW", "max MW"), rows)
    return 0 if box.forecast_safe else FAILED
