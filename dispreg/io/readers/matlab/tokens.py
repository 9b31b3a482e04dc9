"""MATLAB text to statements, each a list of tokens."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from dispreg.base.errors import Fault, InputError

MAX_NESTING = 32


class Token(NamedTuple):
    """``kind`` is "number", "name", "string", "row" (a matrix row of plain numbers), or else the text itself."""

    kind: str
    text: str
    line: int


# In 1./x and in 1... the point does not belong to the number.
_NUMBER = r"(?:\d++(?:\.(?![*/\\^']|\.\.)\d*+)?+|\.\d++)(?:[eEdD][-+]?\d++)?+"
_ROW = re.compile(rf"[-+]?{_NUMBER}(?:(?:[ \t]*+,[ \t]*+|[ \t]++)[-+]?{_NUMBER})*+(?=[ \t]*+[];\n%])", re.ASCII)
_SKIPPED = re.compile(r"(?:[^\S\n]++|[%#][^\n]*+|\.\.\.[^\n]*+\n?)*+")
_TOKEN = re.compile(
    rf"(?P<number>{_NUMBER}(?:[ijIJ]\b)?+)|(?P<name>[A-Za-z]\w*+)|(?P<string>'(?:[^'\n]|'')*+'|\"(?:[^\"\n]|\"\")*+\")"
    r"|\.[*/^']|[=~!<>]=|&&|\|\||.",
    re.ASCII | re.DOTALL,
)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_ENDS_VALUE = {"number", "name", "string", ")", "]", "}", "'", ".'"}
_STARTS_VALUE = {"number", "name", "string", "(", "[", "{", "~"}


def statements(text: str) -> Iterator[list[Token]]:
    """Inside square brackets, a separating space becomes "," and a line end becomes ";"."""
    text = _without_block_comments(text) + "\n"
    tokens: list[Token] = []
    brackets: list[Token] = []
    at, line = 0, 1
    while (skipped := _SKIPPED.match(text, at)) and (found := _TOKEN.match(text, skipped.end())):
        at, line = skipped.end(), line + skipped[0].count("\n")
        spaced, previous = bool(skipped[0]), tokens[-1].kind if tokens else ""
        in_matrix = bool(brackets) and brackets[-1].kind != "("
        kind, word = found.lastgroup or found[0], found[0]
        if in_matrix and previous in ("[", ";") and (row := _ROW.match(text, at)):
            kind, word = "row", row[0]
        elif word[0] == "'" and previous in _ENDS_VALUE and not spaced:
            kind = word = "'"
        elif in_matrix and spaced and previous in _ENDS_VALUE:
            is_sign = kind in ("+", "-") and not text[at + 1].isspace()
            if is_sign or kind in _STARTS_VALUE:
                tokens.append(Token(",", ",", line))
        if brackets or kind not in (";", ",", "\n"):
            tokens.append(Token(";" if kind == "\n" and in_matrix else kind, word, line))
            _track(brackets, tokens[-1])
        elif tokens:
            yield tokens
            tokens = []
        at, line = at + len(word), line + (kind == "\n")
    if brackets:
        raise _fault(brackets[-1].line, f"{brackets[-1].kind!r} is never closed", "Check that the file is complete.")
    if tokens:
        yield tokens


def _track(brackets: list[Token], token: Token) -> None:
    if token.kind in _CLOSERS:
        brackets.append(token)
        if len(brackets) > MAX_NESTING:
            raise _fault(token.line, "is nested too deeply", f"The limit is {MAX_NESTING} levels.")
    elif token.kind in (")", "]", "}") and (not brackets or _CLOSERS[brackets.pop().kind] != token.kind):
        raise _fault(token.line, f"{token.kind!r} closes no matching bracket", "Check the brackets up to here.")


def _without_block_comments(text: str) -> str:
    lines, depth = [], 0
    for line in text.split("\n"):
        mark = line.strip()
        depth += mark in ("%{", "#{")
        lines.append("" if depth else line)
        depth -= depth > 0 and mark in ("%}", "#}")
    return "\n".join(lines)


def _fault(line: int, problem: str, remedy: str) -> InputError:
    return InputError(Fault(problem, remedy, f"line {line}"))
