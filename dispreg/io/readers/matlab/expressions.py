"""Evaluating the tokens of one statement, by recursive descent with MATLAB's precedence."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence

import numpy as np

from dispreg.io.readers.matlab import matrices
from dispreg.io.readers.matlab.matrices import CONSTANTS, FUNCTIONS, Matrix, NotUnderstood, Subscript, scalar
from dispreg.io.readers.matlab.tokens import Token

# From the loosest to the tightest. Signs, and then powers, bind tighter still.
_LEVELS = (("|",), ("&",), ("<", "<=", ">", ">=", "==", "~=", "!="), (":",), ("+", "-"), ("*", "/", ".*", "./"))


def _number(text: str) -> float | complex:
    text = text.lower().replace("d", "e")
    return complex(0, float(text[:-1])) if text[-1] in "ij" else float(text)


class Expressions:
    """``lookup`` gives a variable's value or None, and ``spend`` is told the size of each matrix that is handled."""

    def __init__(
        self, tokens: Sequence[Token], lookup: Callable[[str], Matrix | None], spend: Callable[[int], None]
    ) -> None:
        self._tokens = [*tokens, Token("", "the end of the statement", tokens[-1].line)]
        self._at = 0
        self._lookup, self._spend = lookup, spend
        self._ends: list[int] = []

    @property
    def line(self) -> int:
        return self._tokens[max(self._at - 1, 0)].line

    def peek(self, ahead: int = 0) -> str:
        return self._tokens[min(self._at + ahead, len(self._tokens) - 1)].kind

    def take(self, *kinds: str) -> Token:
        token = self._tokens[self._at]
        self._at = min(self._at + 1, len(self._tokens) - 1)
        if token.kind not in kinds:
            raise NotUnderstood(f"{token.text[:40]!r} is not understood here")
        return token

    def accept(self, *kinds: str) -> str:
        """Takes the next token if it is of one of these kinds, and returns that kind."""
        return self.take(*kinds).kind if self.peek() in kinds else ""

    def dotted_name(self) -> str:
        parts = [self.take("name").text]
        while self.peek() == "." and self.peek(1) == "name":
            self.take(".")
            parts.append(self.take("name").text)
        return ".".join(parts)

    def value(self, level: int = 0) -> Matrix:
        if level == len(_LEVELS):
            return self._signed(self._power)
        left = self.value(level + 1)
        while operator := self.accept(*_LEVELS[level]):
            right = self.value(level + 1)
            if operator != ":":
                left = matrices.combine(operator, left, right)
            elif self.accept(":"):
                left = matrices.span(left, right, self.value(level + 1))
            else:
                left = matrices.span(left, scalar(1.0), right)
            self._spend(left.size)
        return left

    def subscripts(self, matrix: Matrix) -> list[Subscript]:
        """The subscripts in the round brackets that come next."""
        self.take("(")
        count = self._count_arguments()
        found: list[Subscript] = []
        for place in range(count):
            self._ends.append(matrices.extent(matrix, place, count))
            found.append(None if self.accept(":") else self.value())
            self._ends.pop()
            self.take(")" if place == count - 1 else ",")
        return found

    def _count_arguments(self) -> int:
        count, depth, ahead = 1, 0, 0
        while depth >= 0:
            kind = self.peek(ahead)
            depth += (kind in ("(", "[", "{")) - (kind in (")", "]", "}", ""))
            count += kind == "," and depth == 0
            ahead += 1
        return count

    def _signed(self, operand: Callable[[], Matrix]) -> Matrix:
        signs = []
        while sign := self.accept("+", "-", "~", "!"):
            signs.append(sign)
        value = operand()
        for sign in reversed(signs):
            self._spend(value.size)
            value = value == 0 if sign in "~!" else value * (-1.0 if sign == "-" else 1.0)
        return value

    def _power(self) -> Matrix:
        value = self._primary()
        while operator := self.accept("^", ".^", "'", ".'"):
            if "'" in operator:
                value = value.T.conj() if operator == "'" and np.iscomplexobj(value) else value.T
            else:
                value = matrices.combine(operator, value, self._signed(self._primary))
            self._spend(value.size)
        return value

    def _primary(self) -> Matrix:
        if self.peek() == "name":
            value = self._named(self.dotted_name())
            self._spend(value.size)
            return value
        token = self.take("number", "row", "(", "[")
        if token.kind == "(":
            value = self.value()
            self.take(")")
            return value
        if token.kind == "[":
            return self._matrix()
        return np.array([[_number(cell) for cell in token.text.replace(",", " ").split()]])

    def _named(self, name: str) -> Matrix:
        if name == "end" and self._ends:
            return scalar(float(self._ends[-1]))
        if (value := self._lookup(name)) is not None:
            return matrices.pick(value, self.subscripts(value)) if self.peek() == "(" else value
        if name in CONSTANTS:
            return scalar(CONSTANTS[name])
        if name not in FUNCTIONS:
            raise NotUnderstood(f"{name[:40]!r} is neither a variable nor a function that is read")
        self.take("(")
        arguments = [self.value()]
        while self.take(",", ")").kind == ",":
            arguments.append(self.value())
        if len(arguments) > len(inspect.signature(FUNCTIONS[name]).parameters):
            raise NotUnderstood(f"{name} is not read with {len(arguments)} arguments")
        return FUNCTIONS[name](*arguments)

    def _matrix(self) -> Matrix:
        rows: list[Matrix] = []
        while not self.accept("]"):
            if self.accept(";"):
                continue
            cells = []
            while self.peek() not in (";", "]"):
                cells.append(self.value())
                if self.peek() not in (";", "]"):
                    self.take(",")
            row = cells[0] if len(cells) == 1 else matrices.join(cells, 1)
            if rows and row.size and row.shape[1] != rows[0].shape[1]:
                raise NotUnderstood(f"this row has {row.shape[1]} values and the first has {rows[0].shape[1]}")
            rows += [row] * bool(row.size)
        return matrices.join(rows, 0)
