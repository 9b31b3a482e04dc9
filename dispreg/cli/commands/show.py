"""Print or draw a saved region, union or enclosure."""

from argparse import ArgumentParser, Namespace

from dispreg.base.errors import Fault, InputError
from dispreg.cli import arguments
from dispreg.cli.paths import InputFile
from dispreg.cli.regions import present_region


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=InputFile, metavar="FILE", help="what `region` or `enclose` saved with --out")
    arguments.add_json(parser)
    arguments.add_plot(parser)


def run(args: Namespace) -> None:
    from dispreg.analyses.regions.load import load

    if args.file.lower().endswith(".nc"):
        remedy = "For a sweep, run its command again, which reuses the stored steps, or use dispreg.load_sweep."
        raise InputError(Fault("is not a saved region, union or enclosure", remedy, file=args.file))
    present_region(args, load(args.file))
