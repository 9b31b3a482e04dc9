"""The arguments that say how units share the room in their limits."""

from argparse import ArgumentParser


def add_fairness(parser: ArgumentParser) -> None:
    """--fairness and --curtail."""
    text = "one common limit, the greatest product of the limits (default), or their greatest sum"
    parser.add_argument("--fairness", default="proportional", choices=("equal", "proportional", "total"), help=text)
    text = "if the forecast is not proven safe, give the caps that make it so, and the least curtailment"
    parser.add_argument("--curtail", action="store_true", help=text)
