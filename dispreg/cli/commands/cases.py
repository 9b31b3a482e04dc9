"""List the bundled studies.

Their feeders are published data. Their generators, renewables and ratings are reconstructions.
"""

from argparse import ArgumentParser, Namespace

from dispreg.cli import arguments
from dispreg.cli.output import print_json, print_table


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_json(parser)


def run(args: Namespace) -> None:
    import dispreg_cases
    from dispreg.io.readers.study import read_study

    cases = []
    for name, path in dispreg_cases.STUDIES.items():
        study = read_study(path)
        about = path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
        cases.append((name, len(study.network.buses), study.units, about, str(path)))
    if args.json:
        print_json({"cases": [dict(zip(("name", "buses", "units", "about", "file"), c, strict=True)) for c in cases]})
    else:
        rows = [(name, buses, len(units), about) for name, buses, units, about, _ in cases]
        print_table(("name", "buses", "units", "about"), rows)
