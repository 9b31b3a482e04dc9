"""Following a Python file's statements in order. One that is not understood is refused if it may change the case."""

from __future__ import annotations

import ast
from collections import ChainMap
from collections.abc import Iterator, MutableMapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from dispreg.base.errors import Fault, InputError
from dispreg.io.readers.matlab.matrices import NotUnderstood
from dispreg.io.readers.pypower import values
from dispreg.io.readers.pypower.passing_over import Unknown, pass_over

# Nodes visited, with a hundred cells counting as one: a few seconds' work.
MAX_WORK = 5_000_000
REMEDY = 'Mend it, or run the case yourself and give the result of scipy.io.savemat("NAME.mat", {"mpc": ppc}).'

Scope = MutableMapping[str, Any]


@dataclass(frozen=True)
class _Imported(values.Opaque):
    """A module, or a name from one. Only the members that `values.MODULES` lists have a value."""

    name: str

    def member(self, name: str) -> Any:
        return values.MODULES.get(self.name, {}).get(name, _Imported(name))


@dataclass(frozen=True)
class Function:
    node: ast.FunctionDef
    scope: Scope
    defaults: dict[str, Any]

    @property
    def parameters(self) -> list[str]:
        return [argument.arg for argument in self.node.args.args]


class _Return(Exception):
    """The argument is the function's result."""


class Interpreter:
    def __init__(self, lines: Sequence[str]) -> None:
        self._lines = lines
        self._work = 0

    def follow(self, body: Sequence[ast.stmt], scope: Scope) -> None:
        for statement in body:
            with self._at(statement):
                try:
                    self._statement(statement, scope)
                except NotUnderstood as error:
                    if not pass_over(statement, scope, lambda node: self._value(node, scope), str(error)):
                        raise

    def call(self, function: Function, *arguments: Any, **keywords: Any) -> Any:
        given = function.defaults | dict(zip(function.parameters, arguments, strict=False)) | keywords
        if set(given) != set(function.parameters) or len(arguments) > len(function.parameters):
            raise NotUnderstood("the arguments do not fit the function")
        try:
            self.follow(function.node.body, ChainMap(given, function.scope))
        except _Return as result:
            return result.args[0]
        return None

    def fault(self, node: ast.stmt | ast.expr, problem: str) -> Fault:
        text = " ".join(self._lines[node.lineno - 1][:100].split())
        return Fault(f"{problem}, in {text!r}", REMEDY, f"line {node.lineno}")

    @contextmanager
    def _at(self, node: ast.stmt) -> Iterator[None]:
        try:
            with np.errstate(all="raise", under="ignore"):
                yield
        except InputError:
            raise
        except (NotUnderstood, ArithmeticError, LookupError, TypeError, ValueError, RecursionError) as error:
            problem = str(error) if isinstance(error, NotUnderstood) else f"Python would stop here ({error!r:.150})"
            raise InputError(self.fault(node, problem)) from None

    def _statement(self, node: ast.stmt, scope: Scope) -> None:
        match node:
            case ast.Import():
                for alias in node.names:
                    module = alias.name.rpartition(".")[2] if alias.asname else alias.name.partition(".")[0]
                    scope[alias.asname or module] = _Imported(module)
            case ast.ImportFrom():
                source = _Imported((node.module or "").rpartition(".")[2])
                for alias in node.names:
                    known = values.MODULES.get(source.name, {})
                    scope.update(
                        known if alias.name == "*" else {alias.asname or alias.name: source.member(alias.name)}
                    )
            case ast.FunctionDef(decorator_list=[], args=ast.arguments(posonlyargs=[], kwonlyargs=[]) as signature):
                names = [argument.arg for argument in reversed(signature.args)]
                defaults = [self._value(default, scope) for default in reversed(signature.defaults)]
                scope[node.name] = Function(node, scope, dict(zip(names, defaults, strict=False)))
            case ast.Assign(targets, value):
                result = self._value(value, scope)
                for target in targets:
                    self._assign(target, result, scope)
            case ast.AnnAssign(target=target, value=ast.expr() as value):
                self._assign(target, self._value(value, scope), scope)
            case ast.AugAssign(target, operator, value) if not any(isinstance(n, ast.Call) for n in ast.walk(target)):
                old = self._value(target, scope)
                new = values.combine(type(operator), old, self._value(value, scope))
                # An array or a list changes in place, under each of its names.
                if isinstance(old, np.ndarray):
                    values.put(old, ..., new)
                elif isinstance(old, list):
                    old[:] = new
                self._assign(target, old if isinstance(old, np.ndarray | list) else new, scope)
            case ast.For(target, items, body, []):
                for item in self._value(items, scope):
                    self._assign(target, item, scope)
                    self.follow(body, scope)
            case ast.If(test, body, otherwise):
                self.follow(body if self._value(test, scope) else otherwise, scope)
            case ast.Try(body) if all(isinstance(one, ast.Import | ast.ImportFrom) for one in body):
                self.follow([*body, *node.orelse, *node.finalbody], scope)
            case ast.Delete([ast.Subscript(owner, ast.Constant(str(key)))]):
                del self._value(owner, scope)[key]
            case ast.Return(value):
                raise _Return(value and self._value(value, scope))
            case ast.Expr(value):
                self._value(value, scope)
            case ast.Pass():
                self._spend(1)
            case _:
                raise NotUnderstood("this statement is not read")

    def _assign(self, target: ast.expr, value: Any, scope: Scope) -> None:
        self._spend(1)
        match target:
            case ast.Name(name):
                scope[name] = value
            case ast.Tuple(parts):
                for part, item in zip(parts, value, strict=True):
                    self._assign(part, item, scope)
            case ast.Subscript(owner, index):
                whole = self._value(owner, scope)
                values.put(whole, values.checked_index(self._value(index, scope)), value)
            case _:
                raise NotUnderstood("this assignment is not read")

    def _value(self, node: ast.expr | None, scope: Scope) -> Any:
        value = None if node is None else self._expression(node, scope)
        if isinstance(value, Unknown):
            raise NotUnderstood(f"this needs a value from line {value.line}, where {value.problem}")
        self._spend(
            1 + (value.size if isinstance(value, np.ndarray) else len(value) if type(value) is list else 0) // 100
        )
        return value

    def _expression(self, node: ast.expr, scope: Scope) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name) if name in scope or name in values.BUILTINS:
                return scope[name] if name in scope else values.BUILTINS[name]
            case ast.List(items) | ast.Tuple(items):
                return (list if isinstance(node, ast.List) else tuple)(self._value(item, scope) for item in items)
            case ast.Dict(keys, items) if all(isinstance(key, ast.Constant) for key in keys):
                return {
                    self._value(key, scope): self._value(item, scope) for key, item in zip(keys, items, strict=True)
                }
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return values.numeric(self._value(operand, scope)) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]):
                return values.combine(type(operator), self._value(left, scope), self._value(right, scope))
            case ast.Slice(start, stop, step):
                return slice(*(self._value(part, scope) for part in (start, stop, step)))
            case ast.Subscript(owner, index):
                return self._value(owner, scope)[values.checked_index(self._value(index, scope))]
            case ast.Attribute(owner, name):
                whole = self._value(owner, scope)
                if isinstance(whole, _Imported):
                    return whole.member(name)
                if isinstance(whole, np.ndarray) and name in values.ARRAY_ATTRIBUTES:
                    return values.ARRAY_ATTRIBUTES[name](whole)
                if isinstance(whole, dict) and name in values.DICT_METHODS:
                    return getattr(whole, name)
            case ast.Call(callee, arguments, keywords) if all(keyword.arg for keyword in keywords):
                # Whatever is callable here comes from the tables in `values`.
                if callable(function := self._value(callee, scope)) or isinstance(function, Function):
                    listed = [self._value(argument, scope) for argument in arguments]
                    named = {str(keyword.arg): self._value(keyword.value, scope) for keyword in keywords}
                    if isinstance(function, Function):
                        return self.call(function, *listed, **named)
                    return function(*listed, **named)
        raise NotUnderstood(f"{ast.unparse(getattr(node, 'func', node))[:40]!r} is not read")

    def _spend(self, work: int) -> None:
        self._work += work
        if self._work > MAX_WORK:
            raise InputError(Fault(f"takes more than {MAX_WORK} steps", REMEDY))
