"""The operations on numbers, lists and arrays that a case may use. NumPy does the work, so its rules hold."""

from __future__ import annotations

import ast
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from dispreg.io.readers.matlab.columns import BRANCH, BUS, BUS_TYPES, GEN
from dispreg.io.readers.matlab.matrices import MAX_CELLS, NotUnderstood

OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: np.float_power,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
}
_NUMBERS = (int, float, np.number, np.bool_)


class Opaque:
    """Stands for something that the file does not define, so no condition may rest on it."""

    def __bool__(self) -> bool:
        raise NotUnderstood("the condition rests on an imported name")


def _limited(cells: float) -> None:
    if cells > MAX_CELLS:
        raise NotUnderstood(f"an array may have at most {MAX_CELLS} cells")


def numeric(value: Any) -> Any:
    """A number as it is, and an array or a list of at most two dimensions as an array."""
    if isinstance(value, (*_NUMBERS, np.ndarray)):
        return value
    if not isinstance(value, list | tuple | range):
        raise NotUnderstood("a number or an array is needed")
    rows = [row if isinstance(row, list | tuple | np.ndarray) else [row] for row in value]
    _limited(sum(map(len, rows)))
    if not all(isinstance(cell, _NUMBERS) for row in rows for cell in row):
        raise NotUnderstood("an array holds only numbers, in rows")
    if len(widths := {len(row) for row in rows}) > 1:
        raise NotUnderstood(f"the rows have from {min(widths)} to {max(widths)} values")
    return np.array(value)


def combine(kind: type, a: Any, b: Any) -> Any:
    if kind not in OPERATORS:
        raise NotUnderstood("this operator is not read")
    if isinstance(a, list) and not isinstance(b, np.ndarray):
        if (kind, type(b)) not in ((ast.Add, list), (ast.Mult, int)):
            raise NotUnderstood("a list is no array")
        _limited(len(a) + len(b) if kind is ast.Add else len(a) * b)
        return OPERATORS[kind](a, b)
    if isinstance(b, list | tuple) or isinstance(a, tuple):
        raise NotUnderstood("a list is no array")
    a, b = numeric(a), numeric(b)
    _limited(math.prod(np.broadcast_shapes(np.shape(a), np.shape(b))))
    result = OPERATORS[kind](a, b)
    return float(result) if isinstance(result, int) and abs(result) > 2**62 else result


def checked_index(index: Any) -> Any:
    parts = index if isinstance(index, tuple) else (index,)
    if any(part is None or (not isinstance(part, slice | str) and np.ndim(numeric(part)) > 1) for part in parts):
        raise NotUnderstood("this kind of index is not read")
    return index


def put(target: Any, index: Any, value: Any) -> None:
    if isinstance(target, np.ndarray):
        value = numeric(value)
        if target.dtype.kind != "f" and np.any(value != np.trunc(np.asarray(value, float))):
            raise NotUnderstood("the array holds whole numbers, so NumPy would cut off the fractions")
    elif isinstance(index, slice):
        raise NotUnderstood("a list's slice is not assigned")
    target[index] = value


def _array(value: Any, dtype: Any = None, copy: bool | None = True) -> np.ndarray:
    if dtype not in (None, float, int, "float", "float64", "double", "d"):
        raise NotUnderstood("only arrays of float or int are read")
    return np.array(numeric(value), dtype, copy=copy)


def _filled(value: float) -> Callable[..., np.ndarray]:
    def fill(shape: Any, dtype: Any = float) -> np.ndarray:
        _limited(np.prod(np.maximum(numeric(shape), 1.0)) if np.size(numeric(shape)) <= 2 else math.inf)
        return _array(np.full(shape, value), dtype)

    return fill


def _stacked(stack: Callable[[list[Any]], np.ndarray]) -> Callable[[Any], np.ndarray]:
    def join(parts: Any) -> np.ndarray:
        arrays, cells = [], 0
        for part in parts:
            arrays.append(numeric(part))
            _limited(cells := cells + np.size(arrays[-1]))
        return stack(arrays)

    return join


def _cellwise(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda value: function(numeric(value))


def _range(*limits: int) -> range:
    _limited(len(range(*limits)))
    return range(*limits)


def _from_zero(columns: dict[str, int]) -> dict[str, int]:
    return {name: number - 1 for name, number in columns.items()}


_MATH = {name: _cellwise(getattr(np, name)) for name in ("sqrt", "sin", "cos", "tan", "acos")}
_MATH_CONSTANTS = {"pi": math.pi, "inf": math.inf, "nan": math.nan}
# What an import may bring, by the last part of the module's name.
MODULES: dict[str, dict[str, Any]] = {
    "math": {**_MATH, **_MATH_CONSTANTS},
    "numpy": {
        **_MATH,
        **_MATH_CONSTANTS,
        "Inf": math.inf,
        "arccos": _MATH["acos"],
        "float64": float,
        "array": _array,
        "asarray": lambda value, dtype=None: _array(value, dtype, None),
        "zeros": _filled(0.0),
        "ones": _filled(1.0),
        "vstack": _stacked(np.vstack),
        "hstack": _stacked(np.hstack),
        "column_stack": _stacked(np.column_stack),
    },
    "idx_bus": BUS_TYPES | _from_zero(BUS),
    "idx_brch": _from_zero(BRANCH),
    "idx_gen": _from_zero(GEN),
}
BUILTINS: dict[str, Any] = {
    "float": float,
    "int": int,
    "len": len,
    "range": _range,
    "abs": _cellwise(abs),
    "pow": lambda a, b: combine(ast.Pow, a, b),
    "dict": lambda **fields: fields,
    "print": lambda *_values, **_options: None,
}
ARRAY_ATTRIBUTES: dict[str, Callable[[np.ndarray], Any]] = {
    "shape": lambda array: array.shape,
    "T": lambda array: array.T,
    "copy": lambda array: lambda: array.copy(),
    "astype": lambda array: lambda dtype: _array(array, dtype),
}
DICT_METHODS = ("pop", "get", "update", "setdefault", "copy")
