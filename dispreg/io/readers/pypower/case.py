"""The fields of the case that a PYPOWER file defines."""

from __future__ import annotations

import ast
import warnings
from typing import Any

import numpy as np

from dispreg.base.errors import Fault, InputError
from dispreg.io.readers.matlab.matrices import NotUnderstood
from dispreg.io.readers.pypower.passing_over import NETWORK_FIELDS, Unknown
from dispreg.io.readers.pypower.statements import REMEDY, Function, Interpreter
from dispreg.io.readers.pypower.values import numeric

# Python's parser needs some hundred times a file's size in memory.
MAX_PYTHON_BYTES = 4 * 2**20


def pypower_fields(text: str, name: str) -> dict[str, np.ndarray | Fault]:
    """The case is the file's own variable, or else the result of its function: the one called ``name``, of several."""
    interpreter, body = Interpreter(text.split("\n")), []
    for statement in _parsed(text).body:
        if not (isinstance(statement, ast.If) and ast.unparse(statement.test) == "__name__ == '__main__'"):
            body.append(statement)
            continue
        body += statement.orelse
        if change := next(filter(_changes_a_table, ast.walk(statement)), None):
            assert isinstance(change, ast.Subscript)
            raise InputError(interpreter.fault(change, "the case is changed only when the file is run as a program"))
    scope: dict[str, Any] = {}
    interpreter.follow(body, scope)
    cases = {id(value): value for value in scope.values() if isinstance(value, dict) and "bus" in value}
    functions = {
        key: value
        for key, value in scope.items()
        if isinstance(value, Function) and len(value.defaults) == len(value.parameters)
    }
    # A function may change a variable of the file before it returns it.
    unused = {key: functions[key] for key in functions.keys() - _called(body)}
    if len(cases) == 1 and not unused:
        (case,) = cases.values()
    elif name in unused or len(unused) == 1:
        case = interpreter.call(unused.get(name) or next(iter(unused.values())))
        if cases and id(case) not in cases:
            raise InputError(Fault("defines several cases", "Keep one of them."))
    else:
        problem = "defines several cases" if cases or unused else "is not a PYPOWER case"
        raise InputError(Fault(problem, "It needs one function that returns ppc, or one named as the file is."))
    if isinstance(case, tuple) and len(case) in (4, 6):  # Version 1 of the format returns the tables one by one.
        case = dict(zip(NETWORK_FIELDS, case, strict=False))
    if not isinstance(case, dict):
        raise InputError(
            Fault("is not a PYPOWER case", f"Its function must return a dict with {', '.join(NETWORK_FIELDS)}.")
        )
    if isinstance(version := case.get("version"), str) and version in ("1", "2"):
        case["version"] = int(version)
    return {str(key): _matrix(str(key), value) for key, value in case.items()}


def _parsed(text: str) -> ast.Module:
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text)
    except SyntaxError as error:
        raise InputError(Fault(f"is not valid Python 3 ({error.msg})", "Mend it.", f"line {error.lineno}")) from None
    except (RecursionError, MemoryError, ValueError):
        raise InputError(Fault("is nested too deeply", REMEDY)) from None
    if stray := next((node for node in _outside_functions(tree) if isinstance(node, ast.Return)), None):
        raise InputError(Fault("returns outside a function", "Check its indentation.", f"line {stray.lineno}"))
    return tree


def _outside_functions(tree: ast.Module) -> list[ast.AST]:
    nodes: list[ast.AST] = [tree]
    for node in nodes:
        if not isinstance(node, ast.FunctionDef):
            nodes += [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.stmt)]
    return nodes


def _called(body: list[ast.stmt]) -> set[str]:
    calls = (node.func for statement in body for node in ast.walk(statement) if isinstance(node, ast.Call))
    return {callee.id for callee in calls if isinstance(callee, ast.Name)}


def _changes_a_table(node: ast.AST) -> bool:
    is_assigned = isinstance(node, ast.Subscript) and isinstance(node.ctx, ast.Store)
    return is_assigned and any(
        isinstance(part, ast.Constant) and part.value in NETWORK_FIELDS for part in ast.walk(node)
    )


def _matrix(key: str, value: Any) -> np.ndarray | Fault:
    if isinstance(value, Unknown):
        return Fault(f"is not known, since {value.problem}", REMEDY, f"line {value.line}", f"ppc[{key!r}]")
    try:
        return np.atleast_2d(np.asarray(numeric(value), float))
    except (NotUnderstood, ValueError, OverflowError) as error:
        return Fault(f"is not a table of numbers ({error})", REMEDY, field=f"ppc[{key!r}]")
