"""Find how far each unit can go on its own, with the others at their forecasts.

A unit is safe all over its inner range, and infeasible beyond its outer one. For limits that hold for all units at
once, use `dispreg limits`.
"""

from argparse import ArgumentParser, Namespace

from dispreg.cli import arguments
from dispreg.cli.output import print_json, print_table, say
from dispreg.cli.progress import progress
from dispreg.cli.rounding import rounded


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_study(parser)
    arguments.add_solver(parser)
    arguments.add_json(parser)


def run(args: Namespace) -> None:
    import numpy as np

    from dispreg.analyses.ranges import ranges

    study = arguments.read_study(args)
    with progress("ranges") as report:
        found = ranges(study, progress=report, **arguments.keywords(args, "backend", "solver"))
    if args.json:
        print_json(found.to_dict())
        return
    columns = {
        "outer lower": [rounded(end) for end in found.outer_lower],
        "inner lower": [rounded(end, up=True) for end in found.inner_lower],
        "inner upper": [rounded(end) for end in found.inner_upper],
        "outer upper": [rounded(end, up=True) for end in found.outer_upper],
    }
    say("Each unit alone, in MW from the forecast: safe within the inner range, infeasible beyond the outer one.")
    print_table(["unit", *columns], zip(found.units, *columns.values(), strict=True))
    if np.isnan(found.inner_lower).any():
        say("A dash marks an empty range.")
