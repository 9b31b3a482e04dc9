"""Following a case file's statements in order.

A statement that is not understood spoils only the variable that it assigns. It is refused when that variable is needed.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dispreg.base.errors import Fault, InputError
from dispreg.io.readers.matlab import matrices
from dispreg.io.readers.matlab.columns import INDEX_FUNCTIONS
from dispreg.io.readers.matlab.expressions import Expressions
from dispreg.io.readers.matlab.matrices import Matrix, NotUnderstood, scalar
from dispreg.io.readers.matlab.tokens import Token, statements

# Cells handled in all, a few seconds' work. Converting a case of the largest size takes less than a fifth of it.
MAX_WORK = 300_000_000

_REMEDY = "Mend it, or run the file in MATLAB and give the result, saved with: save -v7 NAME.mat."
_HARMLESS = {"clc", "close", "disp", "display", "format", "fprintf", "printf", "tic", "toc", "warning"}
BLOCKS = {"if", "for", "parfor", "while", "do", "switch", "try", "unwind_protect"}
_CONTROL = {*BLOCKS, "global", "persistent"}
# These reach variables other than the one assigned.
INDIRECT = {"eval", "evalc", "evalin", "assignin", "feval", "run"}
_ENDINGS = {"end", "endfunction", "return", "function"}

Variables = dict[str, Matrix | Fault]


class _Spoilt(Exception):
    """A needed variable has a fault, which is the argument."""


def case_fields(text: str) -> Variables:
    """The case's fields, such as "bus": each a matrix, or the fault that kept it from being computed."""
    script, outputs = MatlabScript(text.split("\n")), ["mpc"]
    for number, tokens in enumerate(statements(text)):
        words = [token.text for token in tokens]
        if number == 0 and words[0] == "function":
            if "=" in words:
                outputs = [token.text for token in tokens[1 : words.index("=")] if token.kind == "name"]
        elif words[0] in _ENDINGS:
            break
        else:
            script.follow(tokens)
    if len(outputs) != 1:  # Version 1 of the format returns the tables one by one.
        return {name: script.variables[name][""] for name in outputs if "" in script.variables.get(name, {})}
    fields = script.variables.get(outputs[0], {})
    if isinstance(whole := fields.pop("", None), Fault):
        raise InputError(whole)
    return fields


class MatlabScript:
    allows_complex = False

    def __init__(self, lines: Sequence[str]) -> None:
        # A structure's fields by name. A plain variable is the single field "".
        self.variables: dict[str, Variables] = {}
        self._lines = lines
        self._work = 0

    def follow(self, tokens: list[Token]) -> None:
        kinds, first = [token.kind for token in tokens], tokens[0]
        names = [token.text for token in tokens if token.kind == "name"]
        if first.text in _CONTROL or INDIRECT & set(names):
            raise InputError(self._fault(first.line, "loops, conditions and indirect assignments are not read"))
        if names == ["define_constants"]:
            for constants in INDEX_FUNCTIONS.values():
                for name, value in constants.items():
                    self._store(name, scalar(float(value)))
        elif first.text in _HARMLESS and "=" not in kinds:
            return
        elif first.text == "clear" and set(kinds) == {"name"}:
            for name in list(self.variables) if names[1:] in ([], ["all"], ["variables"]) else names[1:]:
                self.variables.pop(name, None)
        elif first.kind == "name" and "=" in kinds:
            self._assign(tokens)
        elif first.kind == "[" and len(names) > 1 and kinds[-3:] == ["]", "=", "name"]:
            self._unpack(tokens)
        elif not (first.text in self.variables and set(kinds) <= {"name", "."}):
            raise InputError(self._fault(first.line, "this statement is not understood"))

    def _unpack(self, tokens: list[Token]) -> None:
        """[PQ, PV, ...] = idx_bus gives its values by position, whatever they are called."""
        targets = [token for token in tokens[1:-3] if token.kind != ","]
        values = INDEX_FUNCTIONS.get(tokens[-1].text, {}).values()
        if len(targets) > len(values) or any(target.kind not in ("name", "~") for target in targets):
            raise InputError(self._fault(tokens[0].line, "this statement is not understood"))
        for target, value in zip(targets, values, strict=False):
            self._store(target.text, scalar(float(value)))

    def _assign(self, tokens: list[Token]) -> None:
        reader = Expressions(tokens, self._lookup, self._spend)
        name = reader.dotted_name()
        result: Matrix | Fault
        try:
            with np.errstate(all="ignore", invalid="raise"):
                result = self._assigned(name, reader, [token.text for token in tokens])
            if np.iscomplexobj(result) and not result.imag.any():
                result = result.real
            elif np.iscomplexobj(result) and not self.allows_complex:
                raise FloatingPointError
        except NotUnderstood as error:
            result = self._fault(reader.line, str(error))
        except FloatingPointError:
            result = self._fault(reader.line, "the result is not a real number")
        except _Spoilt as error:
            result = error.args[0]
        self._store(name, result)

    def _assigned(self, name: str, reader: Expressions, words: list[str]) -> Matrix:
        if words[1:] in (["=", "struct"], ["=", "struct", "(", ")"]):
            return np.zeros((0, 0))
        old = np.zeros((0, 0))
        subscripts = None
        if reader.peek() == "(":
            if (known := self._lookup(name)) is not None:
                old = known
            subscripts = reader.subscripts(old)
        reader.take("=")
        value = reader.value()
        reader.take("")
        if subscripts is None:
            return value
        deletes = words[-3:] == ["=", "[", "]"]
        value = matrices.delete(old, subscripts) if deletes else matrices.put(old, subscripts, value)
        self._spend(value.size)
        return value

    def _store(self, name: str, value: Matrix | Fault) -> None:
        variable, _, field = name.partition(".")
        if not field:
            self.variables[variable] = {}
        elif "." in field:
            field, value = field.partition(".")[0], Fault("is a nested structure", _REMEDY, name[:80])
        self.variables.setdefault(variable, {})[field] = value

    def _lookup(self, name: str) -> Matrix | None:
        variable, _, field = name.partition(".")
        fields = self.variables.get(variable, {})
        value = fields.get(field)
        if isinstance(fault := fields.get("") if value is None else value, Fault):
            raise _Spoilt(fault)
        if fields and not field and set(fields) != {""}:
            raise NotUnderstood("only the fields of a structure are read, one by one")
        return None if isinstance(value, Fault) else value

    def _spend(self, cells: int) -> None:
        self._work += cells
        if self._work > MAX_WORK:
            raise InputError(Fault(f"computes with more than {MAX_WORK} cells in all", _REMEDY))

    def _fault(self, line: int, problem: str) -> Fault:
        return Fault(f"{problem}, in {' '.join(self._lines[line - 1][:100].split())!r}", _REMEDY, f"line {line}")
