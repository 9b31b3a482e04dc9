"""The variables of any MATLAB script, as far as they can be known without running it.

A script with its author's own matrices mostly goes on to a power flow. Whatever a loop, a condition or an unknown call
may change is spoilt, but each matrix that was written out stays known as of its line.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dispreg.base.errors import Fault
from dispreg.io.readers.matlab.matrices import Matrix
from dispreg.io.readers.matlab.script import BLOCKS, INDIRECT, MatlabScript
from dispreg.io.readers.matlab.tokens import Token, statements

# Commands that change no variable. Any other bare word may be a script, which can change them all.
_COMMANDS = {"clc", "clf", "close", "format", "tic", "toc", "warning", "figure", "hold", "grid", "box", "axis"}
_COMMANDS |= {"legend", "drawnow", "pause", "disp", "save", "diary", "global", "persistent", "break", "continue"}
_COMMANDS |= {"else", "elseif", "case", "otherwise", "catch", "clear", "clearvars", "colorbar", "pkg", "addpath"}
_BLOCK_ENDS = {"end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "until", "end_unwind_protect"}
_IN_LITERALS = {"i", "j", "Inf", "inf", "NaN", "nan"}


@dataclass(frozen=True)
class Version:
    """A variable's value as of a line. It is ``computed`` unless its numbers stand there as they are."""

    value: Matrix | Fault
    line: int = 0
    computed: bool = False


def script_variables(text: str) -> dict[str, list[Version]]:
    """For each variable or field: every matrix that is written out for it, and then its last value if that differs."""
    workspace = _Workspace(text.split("\n"))
    is_reached = True
    for tokens in statements(text):
        if tokens[0].text == "function":
            workspace.variables, workspace.depth, is_reached = {}, 0, True
        elif not workspace.depth and tokens[0].text in ("end", "endfunction", "return"):
            is_reached = False
        elif is_reached:
            workspace.follow(tokens)
    return workspace.versions()


class _Workspace(MatlabScript):
    allows_complex = True

    def __init__(self, lines: list[str]) -> None:
        super().__init__(lines)
        self.depth = 0
        self._written: dict[str, list[Version]] = {}
        self._last: dict[str, Version] = {}
        self._tokens: list[Token] = []

    def versions(self) -> dict[str, list[Version]]:
        found = {}
        for name, last in self._last.items():
            found[name] = written = self._written.get(name, [])
            if not (written and _is_same(written[-1].value, last.value)):
                written.append(last)
        return found

    def follow(self, tokens: list[Token]) -> None:
        self._tokens = tokens
        first, kinds = tokens[0], [token.kind for token in tokens]
        names = [token.text for token in tokens if token.kind == "name"]
        self.depth += (first.text in BLOCKS) - (first.text in _BLOCK_ENDS and self.depth > 0)
        if INDIRECT & set(names) or (first.text == "load" and "=" not in kinds and "load" not in self.variables):
            self._spoil(list(self.variables), "this statement may change any variable")
        elif "=" not in kinds:
            is_known = first.text in {*_COMMANDS, *BLOCKS, *_BLOCK_ENDS, "return", *self.variables}
            if names == ["define_constants"] or (first.text == "clear" and set(kinds) == {"name"}):
                super().follow(tokens)
            elif kinds == ["name"] and not is_known:
                self._spoil(list(self.variables), "another script may change any variable")
        elif first.kind != "name" or first.text in {*BLOCKS, "else", "elseif", "case", "otherwise"}:
            self._spoil(_targets(tokens), "this statement is not followed")
        else:
            self._assign(tokens)

    def _spoil(self, names: list[str], problem: str) -> None:
        fault = self._fault(self._tokens[0].line, problem)
        for name in names:
            self._store(name, fault)

    def _store(self, name: str, value: Matrix | Fault) -> None:
        line, is_literal = self._tokens[0].line, _is_literal(self._tokens)
        if is_literal and not isinstance(value, Fault) and value.any():
            self._written.setdefault(name, []).append(Version(value, line))
        if self.depth:
            value = self._fault(line, "loops and conditions are not followed")
        # To assign a whole structure is to change each of its fields.
        fields = [] if "." in name else [f"{name}.{field}" for field in self.variables.get(name, {}) if field]
        for field in fields:
            self._last[field] = Version(self._fault(line, "this statement replaces the structure"), line)
        self._last[name] = Version(value, line, computed=not is_literal)
        super()._store(name, value)


def _is_same(a: Matrix | Fault, b: Matrix | Fault) -> bool:
    return isinstance(a, np.ndarray) and isinstance(b, np.ndarray) and np.array_equal(a, b, equal_nan=True)


def _is_literal(tokens: list[Token]) -> bool:
    """Whether the statement is NAME = [numbers], perhaps transposed, or NAME = number."""
    kinds = [token.kind for token in tokens]
    if "=" not in kinds or not set(kinds[: (at := kinds.index("="))]) <= {"name", "."}:
        return False
    right = [token for token in tokens[at + 1 :] if token.kind not in ("'", ".'")]
    if len(right) < 2 or any(token.kind == "name" and token.text not in _IN_LITERALS for token in right):
        return [token.kind for token in right] == ["number"]
    return (right[0].kind, right[-1].kind) == ("[", "]") and kinds.count("[") == 1


def _targets(tokens: list[Token]) -> list[str]:
    """The variables that a statement may assign: the names before its last = that are not in round brackets."""
    last = max(at for at, token in enumerate(tokens) if token.kind == "=")
    names, depth = [], 0
    for at, token in enumerate(tokens[:last]):
        depth += (token.kind == "(") - (token.kind == ")")
        if token.kind == "name" and not depth and tokens[at - 1].kind != "." and token.text not in BLOCKS:
            names.append(token.text)
    return names
