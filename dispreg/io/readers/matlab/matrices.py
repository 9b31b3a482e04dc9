"""MATLAB's operations on two-dimensional arrays of real or complex numbers, or of booleans."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

Matrix = np.ndarray
# An index in round brackets; None is the lone colon.
Subscript = Matrix | None

MAX_CELLS = 10_000_000


class NotUnderstood(Exception):
    """The statement is outside the part of MATLAB that is read, or MATLAB would refuse it too."""


def scalar(value: complex) -> Matrix:
    return np.array([[value]])


def _limited(*shape: float) -> tuple[int, ...]:
    if not math.prod(max(size, 1) for size in shape) <= MAX_CELLS:
        raise NotUnderstood(f"a matrix may have at most {MAX_CELLS} cells")
    return tuple(int(max(size, 0)) for size in shape)


def _numeric(value: Matrix) -> Matrix:
    return value.astype(np.result_type(value, float))


def _real(value: Matrix) -> Matrix:
    """For an index, a size or a comparison. A column of a complex matrix may well be real."""
    if not np.iscomplexobj(value):
        return value
    if value.imag.any():
        raise NotUnderstood("a real number is needed")
    return value.real


def _single(value: Matrix) -> float:
    if value.size != 1:
        raise NotUnderstood("a single number is needed")
    return float(_real(value).item())


_CELLWISE: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "&": np.logical_and,
    "|": np.logical_or,
    "min": np.fmin,
    "max": np.fmax,
}
_ORDERING = ("<", "<=", ">", ">=", "min", "max")


def combine(operator: str, a: Matrix, b: Matrix) -> Matrix:
    if operator == "*" and a.size != 1 and b.size != 1:
        if a.shape[1] != b.shape[0]:
            raise NotUnderstood(f"sizes {a.shape} and {b.shape} cannot be multiplied")
        _limited(*a.shape, b.shape[1])
        return _numeric(a) @ _numeric(b)
    if (operator == "/" and b.size != 1) or (operator == "^" and (a.size != 1 or b.size != 1)):
        raise NotUnderstood(f"{operator} of matrices is not read; .{operator} works cell by cell")
    if any(m != n and 1 not in (m, n) for m, n in zip(a.shape, b.shape, strict=True)):
        raise NotUnderstood(f"sizes {a.shape} and {b.shape} do not match")
    _limited(*np.broadcast_shapes(a.shape, b.shape))
    if operator in _ORDERING:
        a, b = _real(a), _real(b)
    return _CELLWISE[operator.lstrip(".")](_numeric(a), _numeric(b))


def span(start: Matrix, step: Matrix, stop: Matrix) -> Matrix:
    first, by, last = map(_single, (start, step, stop))
    (count,) = _limited((last - first) / by + 1 + 1e-10 if by else 0)
    return first + by * np.arange(count)[None, :]


def join(parts: Sequence[Matrix], axis: int) -> Matrix:
    parts = [part for part in parts if part.size]
    if len({part.shape[1 - axis] for part in parts}) > 1:
        raise NotUnderstood("the parts of a matrix do not fit together")
    _limited(sum(part.size for part in parts))
    return np.concatenate(parts, axis) if parts else np.zeros((0, 0))


def _positions(subscript: Subscript, length: int, *, grows: bool = False) -> np.ndarray:
    if subscript is None:
        return np.arange(length)
    flat = _real(subscript).ravel("F")
    numbers = np.flatnonzero(flat) + 1 if flat.dtype == bool else flat
    wrong = (numbers != np.floor(numbers)) | (numbers < 1) | (numbers > (MAX_CELLS if grows else length))
    if wrong.any():
        raise NotUnderstood(f"index {numbers[wrong][0]:g} is not a whole number from 1 to {length}")
    return numbers.astype(int) - 1


def extent(matrix: Matrix, place: int, count: int) -> int:
    """What ``end`` means in subscript number ``place`` of ``count``."""
    if count not in (1, 2):
        raise NotUnderstood("a matrix takes one or two indices")
    return matrix.size if count == 1 else matrix.shape[place]


def pick(matrix: Matrix, subscripts: Sequence[Subscript]) -> Matrix:
    places = [_positions(index, extent(matrix, n, len(subscripts))) for n, index in enumerate(subscripts)]
    _limited(*map(len, places))
    if len(places) == 2:
        return matrix[np.ix_(*places)]
    cells, index = matrix.ravel("F")[places[0]], subscripts[0]
    if index is None:
        return cells[:, None]
    if 1 in matrix.shape and matrix.size > 1 and (1 in index.shape or index.dtype == bool):
        return cells[None, :] if matrix.shape[0] == 1 else cells[:, None]
    if index.dtype == bool:
        return cells[None, :] if index.shape[0] == 1 else cells[:, None]
    return cells.reshape(index.shape, order="F")


def put(matrix: Matrix, subscripts: Sequence[Subscript], value: Matrix) -> Matrix:
    """A copy of ``matrix`` with ``value`` at the subscripts. With two of them it grows as needed."""
    count, kind = len(subscripts), np.result_type(matrix, value)
    places = [_positions(index, extent(matrix, n, count), grows=count == 2) for n, index in enumerate(subscripts)]
    shape = _limited(*map(len, places))
    fits = value.size == shape[0] if count == 1 else np.squeeze(value).shape == tuple(n for n in shape if n != 1)
    if value.size != 1 and not fits:
        raise NotUnderstood(f"{value.shape} values do not fit {shape} cells")
    if count == 1:
        cells = matrix.flatten("F").astype(kind)
        cells[places[0]] = value.ravel("F")
        return cells.reshape(matrix.shape, order="F")
    sizes = [max(size, int(place.max(initial=-1)) + 1) for size, place in zip(matrix.shape, places, strict=True)]
    grown = np.zeros(_limited(*sizes), kind)
    grown[: matrix.shape[0], : matrix.shape[1]] = matrix
    grown[np.ix_(*places)] = value if value.size == 1 else value.reshape(shape)
    return grown


def delete(matrix: Matrix, subscripts: Sequence[Subscript]) -> Matrix:
    if len(subscripts) != 2 or (subscripts[0] is not None and subscripts[1] is not None):
        raise NotUnderstood("only whole rows or columns can be deleted")
    axis = 0 if subscripts[1] is None else 1
    return np.delete(matrix, _positions(subscripts[axis], matrix.shape[axis]), axis)


def _filled(value: float) -> Callable[..., Matrix]:
    def fill(rows: Matrix, columns: Matrix | None = None) -> Matrix:
        if columns is None:
            rows, columns = np.hsplit(rows, 2) if rows.shape == (1, 2) else (rows, rows)
        return np.full(_limited(_single(rows), _single(columns)), value)

    return fill


def _reduced(name: str) -> Callable[..., Matrix]:
    def reduce(a: Matrix, b: Matrix | None = None) -> Matrix:
        if b is not None and name != "+":
            return combine(name, a, b)
        if b is not None or not a.size:
            raise NotUnderstood("this form of sum, min or max is not read")
        return _CELLWISE[name].reduce(
            _numeric(a if name == "+" else _real(a)), axis=int(a.shape[0] == 1), keepdims=True
        )

    return reduce


def _size(a: Matrix, axis: Matrix | None = None) -> Matrix:
    return pick(np.array([a.shape], float), [axis]).reshape(1, -1)


def _find(a: Matrix) -> Matrix:
    found = np.flatnonzero(a.ravel("F")) + 1.0
    return found[None, :] if a.shape[0] == 1 else found[:, None]


def _complex(real: Matrix, imaginary: Matrix | None = None) -> Matrix:
    return real if imaginary is None else combine("+", _real(real), 1j * _real(imaginary))


def _cellwise(function: Callable[[Matrix], Matrix]) -> Callable[[Matrix], Matrix]:
    return lambda a: function(_numeric(a))


_NUMPY_NAMES = ("abs", "exp", "log", "log10", "sin", "cos", "tan", "asin", "acos", "atan", "real", "imag", "conj")
FUNCTIONS: dict[str, Callable[..., Matrix]] = {
    **{name: _cellwise(getattr(np, name)) for name in (*_NUMPY_NAMES, "isnan", "isinf")},
    "sqrt": _cellwise(np.emath.sqrt),
    "floor": lambda a: np.floor(_numeric(_real(a))),
    "ceil": lambda a: np.ceil(_numeric(_real(a))),
    "complex": _complex,
    "zeros": _filled(0.0),
    "ones": _filled(1.0),
    "size": _size,
    "find": _find,
    "sum": _reduced("+"),
    "min": _reduced("min"),
    "max": _reduced("max"),
    "numel": lambda a: scalar(float(a.size)),
    "length": lambda a: scalar(float(max(a.shape) if a.size else 0)),
}
CONSTANTS: dict[str, complex] = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
CONSTANTS |= {"true": True, "false": False, "i": 1j, "j": 1j}
