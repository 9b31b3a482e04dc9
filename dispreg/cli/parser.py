"""argparse, with errors that name a remedy and no flag dropped in silence."""

from __future__ import annotations

import re
from argparse import Action, ArgumentParser, Namespace
from difflib import get_close_matches
from typing import Any, NoReturn

from dispreg.base.errors import Fault, InputError, warn


class _Last(Action):
    """Stores a flag's one value, and says so if that replaces an earlier one."""

    given = False

    def __call__(self, parser: ArgumentParser, args: Namespace, value: Any, flag: str | None = None) -> None:
        if self.given and value != getattr(args, self.dest):
            warn(f"{flag} takes one value in `{parser.prog}`, so only the last counts")
        self.given = True
        setattr(args, self.dest, value)


class Parser(ArgumentParser):
    """For one command line only, since its flags remember that they were given."""

    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)
        # Otherwise "--dw -0.1,0.2" is taken for two flags.
        self._negative_number_matcher = re.compile(r"-\.?\d")
        self.register("action", None, _Last)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> tuple[Any, list[str]]:
        """A command refuses stray words itself, so that the error leads to its own flags."""
        found, stray = super().parse_known_args(args, namespace)
        if stray:
            close = get_close_matches(stray[0].partition("=")[0][:100], self._option_string_actions, 1, 0.65)
            self.error(f"unrecognized arguments: {' '.join(stray)}", *(f"Did you mean {flag}?" for flag in close))
        return found, stray

    def error(self, message: str, *hints: str) -> NoReturn:
        raise InputError(Fault(message, " ".join([*hints, f"See `{self.prog} --help`."])))
