"""Write a study's model as an LP or MPS file, with no objective."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from dispreg.base.errors import Fault, InputError
from dispreg.base.notes import assuming
from dispreg.cli import arguments
from dispreg.cli.output import print_notes, say
from dispreg.cli.paths import OutputFile
from dispreg.cli.progress import progress


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_study(parser)
    parser.add_argument("--out", type=OutputFile, required=True, metavar="FILE", help="the .lp or .mps file to write")
    choice = parser.add_mutually_exclusive_group()
    arguments.add_relaxation(choice)
    choice.add_argument("--exact", action="store_true", help="write the nonconvex equations, with no relaxation")
    arguments.add_solver(parser)
    arguments.add_time_limit(parser, "stop tightening bounds then, and write a looser model")


def run(args: Namespace) -> None:
    from dispreg.analyses.regions.formulate import formulate

    if Path(args.out).suffix.lower() not in (".lp", ".mps"):
        raise InputError(Fault("is neither an LP nor an MPS file", "End the name in .lp or .mps.", file=args.out))
    study, options = arguments.read_study(args), arguments.keywords(args, "backend", "solver", "time_limit")
    with progress("export"):
        found = formulate(study, None if args.exact else args.relaxation, **options)
    found.export(args.out)
    say(f"Wrote {args.out}: {found.model.size} variables, guarantee {found.guarantee}{assuming(found.notes)}.")
    print_notes(found.model.notes)
