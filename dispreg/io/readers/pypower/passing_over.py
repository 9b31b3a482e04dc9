"""Whether a statement that is not understood can be passed over, since it cannot change a table of the network."""

from __future__ import annotations

import ast
from collections.abc import Callable, MutableMapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dispreg.io.readers.matlab.matrices import NotUnderstood
from dispreg.io.readers.pypower.values import MODULES, Opaque

NETWORK_FIELDS = ("baseMVA", "bus", "gen", "branch")

_CASE_NAMES = ("ppc", "mpc")
_COSTS_AND_LABELS = ("gencost", "areas", "bus_name")
# These decide which other statements run, or define code that may change a table later.
_STEERING = (ast.Return, ast.Break, ast.Continue, ast.Global, ast.Nonlocal, ast.FunctionDef, ast.Lambda, ast.ClassDef)
# These reach variables without naming them.
_REFLECTION = {"exec", "execfile", "eval", "globals", "locals", "vars"}
# Functions and methods that only read what they are given, and hand none of it back.
_READING = {"len", "print", "str", "repr", "format", "float", "int", "isinstance", "pprint", "tolist", "keys"}
_READING |= {"sum", "mean", "any", "all", "count_nonzero", "unique", "debug", "info", "warning", "savetxt", "savemat"}
_READING_SYNTAX = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.FormattedValue, ast.Assert, ast.If, ast.Slice)
_IMMUTABLE = (int, float, str, range, np.generic, type(None), Opaque)


@dataclass(frozen=True)
class Unknown(Opaque):
    """What a statement that was passed over assigns. Whatever needs this value is not understood either."""

    line: int
    problem: str


def pass_over(
    statement: ast.stmt, scope: MutableMapping[str, Any], evaluate: Callable[[ast.expr], Any], problem: str
) -> bool:
    """Makes all that the statement assigns unknown. False if it may change a table, or hand one to unknown code."""
    parents = {child: parent for parent in ast.walk(statement) for child in ast.iter_child_nodes(parent)}
    if isinstance(statement, ast.Raise) or any(isinstance(node, _STEERING) for node in (statement, *parents)):
        return False
    assigned: list[tuple[MutableMapping[str, Any], str]] = []
    for node in parents:
        if isinstance(node, ast.alias):
            assigned.append((scope, node.asname or node.name.partition(".")[0]))
        if not isinstance(node, ast.Name):
            continue
        value, parent = scope.get(node.id), parents[node]
        if node.id in _REFLECTION or (node.id in _CASE_NAMES and isinstance(node.ctx, ast.Store)):
            return False
        if not isinstance(node.ctx, ast.Load):
            if isinstance(parent, ast.AugAssign) and not isinstance(value, _IMMUTABLE):
                return False  # An array changes in place, under each of its names.
            assigned.append((scope, node.id))
        elif isinstance(value, dict) and (key := _side_field(parent, parents)):
            assigned.append((value, key))
        elif not (isinstance(value, _IMMUTABLE) or _is_from_a_module(value) or _is_only_read(node, parents, evaluate)):
            return False
    for owner, key in assigned:
        owner[key] = Unknown(statement.lineno, problem)
    return True


def _is_from_a_module(value: Any) -> bool:
    return any(value is member for members in MODULES.values() for member in members.values())


def _side_field(node: ast.AST, parents: dict[ast.AST, ast.AST]) -> str | None:
    """The key in ``ppc["key"]``, if its use cannot touch the network: costs, labels, or a field replaced whole."""
    match node:
        case ast.Subscript(slice=ast.Constant(str(key))) if key not in NETWORK_FIELDS:
            is_replaced = not isinstance(node.ctx, ast.Load) and not isinstance(parents[node], ast.AugAssign)
            return key if is_replaced or key in _COSTS_AND_LABELS else None
    return None


def _is_only_read(name: ast.Name, parents: dict[ast.AST, ast.AST], evaluate: Callable[[ast.expr], Any]) -> bool:
    part: Any = name  # grows to the whole of, say, ppc["bus"][:, 2].sum
    while isinstance(parent := parents[part], ast.Subscript | ast.Attribute) and parent.value is part:
        part = parent
    if not isinstance(part.ctx, ast.Load):
        return False
    if isinstance(parent, (*_READING_SYNTAX, ast.Subscript)) or getattr(part, "attr", "") in ("shape", "size"):
        return True
    if isinstance(parent, ast.Call):
        called = getattr(parent.func, "attr", None) or getattr(parent.func, "id", None)
        is_own_function = parent.func is name
        if called in _READING and not is_own_function and all(word.arg != "out" for word in parent.keywords):
            return True
    if any(isinstance(node, ast.Call) for node in ast.walk(part)):
        return False
    try:
        value = evaluate(part)
    except (NotUnderstood, LookupError, TypeError):
        return False
    is_column = isinstance(value, np.ndarray) and value.ndim == 1
    return isinstance(value, _IMMUTABLE) or (is_column and isinstance(parent, ast.comprehension))
