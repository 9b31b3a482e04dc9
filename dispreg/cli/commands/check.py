"""Judge one deviation on the exact AC equations.

It is feasible with a dispatch that a power flow confirms, infeasible with a proof, or undecided. All three exit with 0.
"""

from argparse import ArgumentParser, Namespace

from dispreg.cli import arguments
from dispreg.cli.output import print_json, print_table, say
from dispreg.cli.progress import progress


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_study(parser)
    arguments.add_dw(parser, "the deviation from the forecast, by default none")
    arguments.add_solver(parser)
    arguments.add_time_limit(parser, "give up then, as undecided (default: 60)")
    arguments.add_json(parser)


def run(args: Namespace) -> None:
    from dispreg.ac.verdict import check

    study = arguments.read_study(args)
    with progress("check"):
        found = check(study, args.dw, **arguments.keywords(args, "backend", "solver", "time_limit"))
    if args.json:
        print_json(found.to_dict())
        return
    say(f"{found.verdict}: {found.reason}")
    for conflict in found.conflicts:
        say(f"  {conflict}")
    if dispatch := found.dispatch:
        say(f"voltages from {dispatch.min_vm_pu:.5f} to {dispatch.max_vm_pu:.5f} p.u.")
        say()
        outputs = [(name, round(p_mw, 9), round(dispatch.q_mvar[name], 9)) for name, p_mw in dispatch.p_mw.items()]
        print_table(("source", "p_mw", "q_mvar"), outputs)
