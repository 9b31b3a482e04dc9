"""Find the security margin: by how many MW all units at once may stray before a dispatch fails.

The margin is in the max-norm, and is given as a proven interval. No unit strays beyond its capacity. For a point that
cannot be dispatched, the margin is minus the distance to the nearest that can.
"""

from argparse import ArgumentParser, Namespace

from dispreg.cli import arguments
from dispreg.cli.output import cell, print_facts, print_json, print_table, say
from dispreg.cli.progress import progress
from dispreg.cli.rounding import rounded


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_study(parser)
    arguments.add_dw(parser, "the point to measure from, by default the forecast")
    arguments.add_solver(parser)
    arguments.add_tol(parser)
    arguments.add_json(parser)


def run(args: Namespace) -> None:
    import numpy as np

    from dispreg.analyses.margin import margin

    study = arguments.read_study(args)
    with progress("margin") as report:
        found = margin(study, args.dw, progress=report, **arguments.keywords(args, "backend", "solver", "tol"))
    if args.json:
        print_json(found.to_dict())
        return
    text = f"from {cell(rounded(found.lower_mw))} to {cell(rounded(found.upper_mw, up=True))} MW, in the max-norm"
    special = {
        (np.inf, np.inf): "unlimited: all that the units can do is safe",
        (-np.inf, -np.inf): "none: no deviation can be dispatched",
    }
    print_facts({"point": found.zone, "margin": special.get((found.lower_mw, found.upper_mw), text)})
    if not np.isnan(found.direction).any():
        say()
        say("The nearest trouble that was found, in MW from the forecast:")
        worst = found.dw_mw + found.upper_mw * found.direction
        print_table(("unit", "direction", "deviation"), zip(found.units, found.direction, worst, strict=True))
