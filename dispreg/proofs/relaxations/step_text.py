"""One step of a chain, such as "polyhedral(k=5)", from its text. The text is parsed, never evaluated."""

from __future__ import annotations

import re
from inspect import Parameter

from dispreg.base.errors import DispregError, Fault, InputError, suggest
from dispreg.proofs.relaxations.base import Relaxation, parameters_of

_STEP = re.compile(r"(\w+)\s*(?:\(([^()]*)\))?")
_EXAMPLE = 'Write a chain like "hull >> polyhedral(k=5) >> circle(t=2)".'
_WORDS = {"true": True, "false": False, "none": None}


class StepText:
    def __init__(self, text: str) -> None:
        self._text = text
        match = _STEP.fullmatch(text)
        if not match:
            raise self.refusal("cannot be read", _EXAMPLE)
        self.name, self.arguments = match[1].lower(), [part for part in (match[2] or "").split(",") if part.strip()]

    def refusal(self, problem: str, remedy: str) -> InputError:
        return InputError(Fault(problem, remedy, field="relaxation", value=self._text))

    def built(self, kind: type[Relaxation]) -> Relaxation:
        parameters = parameters_of(kind)
        values = self._values(parameters)
        named = [one for one in parameters if one.kind is not one.VAR_KEYWORD]
        missing = [one.name for one in named if one.default is one.empty and one.name not in values]
        if missing:
            example = ", ".join(f"{name}=..." for name in missing)
            raise self.refusal(f"needs {', '.join(missing)}", f"Write {self.name}({example}).")
        placed = [values.pop(one.name, one.default) for one in named if one.kind is one.POSITIONAL_ONLY]
        try:
            return kind(*placed, **values)
        except DispregError:
            raise
        except Exception as error:  # a user's class may raise anything
            raise self.refusal(f"cannot be made ({type(error).__name__}: {error})", "Check its arguments.") from error

    def _values(self, parameters: list[Parameter]) -> dict[str, object]:
        names = [one.name for one in parameters if one.kind is not one.VAR_KEYWORD]
        takes_any = len(names) < len(parameters)
        values: dict[str, object] = {}
        for place, part in enumerate(self.arguments):
            key, _, value = (piece.strip() for piece in part.rpartition("="))
            if place >= len(names) and not (key and takes_any):
                raise self.refusal("has too many arguments", f"It takes {', '.join(names) or 'none'}.")
            key = key or names[place]
            if key not in names:
                key = next((name for name in names if name.lower() == key.lower()), key)
            if key not in names and not takes_any:
                raise self.refusal(f"has no argument {key!r}", suggest(key, names))
            if key in values:
                raise self.refusal(f"gives {key} twice", "Give it once.")
            values[key] = _value(value)
        return values


def _value(text: str) -> object:
    """Text that is no number or flag stays text, without its quotes."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text[1:-1] if re.fullmatch(r"'.*'|\".*\"", text) else _WORDS.get(text.lower(), text)
