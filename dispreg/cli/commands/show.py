"""Print or draw a saved region, union or enclosure."""

from argparse import ArgumentParser, Namespace

from dispreg.cli import arguments
from dispreg.cli.paths import InputFile
from dispreg.cli.results import present


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=InputFile, metavar="FILE", help="what `region` or `enclose` saved with --out")
    arguments.add_json(parser)
    arguments.add_plot(parser)


def run(args: Namespace) -> None:
    from dispreg.compute.load import load

    present(load(args.file), args)
