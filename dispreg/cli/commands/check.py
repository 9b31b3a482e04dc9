"""Judge one deviation on the exact AC equations.

It is feasible with a dispatch that a power flow confirms, infeasible with a proof, or undecided. All three exit with 0.
"""

from argparse import ArgumentParser, Namespace

from dispreg.cli import arguments
from dispreg.cli.output import present
from dispreg.cli.progress import progress


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_study(parser)
    arguments.add_dw(parser, "the deviation from the forecast, by default none")
    arguments.add_solver(parser)
    arguments.add_time_limit(parser, "give up then, as undecided (default: 60)")
    arguments.add_json(parser)


def run(args: Namespace) -> None:
    from dispreg.analyses.points.verdict import check
    from dispreg.data.power_unit import shown_unit
    from dispreg.presentation.summaries.verdicts import verdict_summary

    study = arguments.read_study(args)
    with progress("check"):
        found = check(study, args.dw, **arguments.keywords(args, "backend", "solver", "time_limit"))
    present(args, found, lambda found: verdict_summary(found, shown_unit(study)))
