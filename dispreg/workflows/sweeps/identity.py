"""A digest of all that a step's result depends on: its study, its options, and the code that computes it."""

from __future__ import annotations

import dis
import functools
import hashlib
import io
import pickle
import site
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

from dispreg.base.arrays import Vector
from dispreg.data.fingerprint import fingerprint
from dispreg.data.limits import Constraint
from dispreg.data.study import Study

# These folders compute no part of a step. The readers do, since they let a script's controls settle.
_EDGES = {"cli", "experiments", "plots", "testing"}
_BUNDLED = ("dispreg", "dispreg_common", "dispreg_direct", "dispreg_linopy", "dispreg_pyomo")
# Attributes that Python adds to a class, and that differ between classes with the same code.
_BOOKKEEPING = {"__dict__", "__weakref__", "__module__", "__doc__", "__slotnames__", "__annotations__", "_abc_impl"}
_BOOKKEEPING |= {"__dataclass_fields__", "__dataclass_params__", "__firstlineno__", "__static_attributes__"}


def step_key(study: Study, options: object) -> str | None:
    """The name under which a step is stored. None if the user's own objects cannot be pickled, as an open file."""
    if (code := code_key(study, options)) is None:
        return None
    study = study.operated
    built_in = [constraint for constraint in study.constraints if type(constraint) is Constraint]
    # The fingerprint knows the user's own objects only by their repr, which may hold an address.
    plain = study.replace(constraints=built_in, formulation=None)
    controls = study.network.local_controls
    outside_fingerprint = study.name, study.network.notes, study.strict, controls and controls.definition
    return _digest(repr((code, outside_fingerprint, fingerprint(plain))).encode())


def varied_key(key: str, parameters: Sequence[str], values: Vector) -> str:
    """A step's key from the swept study's ``key`` and the step's values, without building the step's study."""
    return _digest(repr((key, tuple(parameters))).encode() + values.tobytes())


def code_key(study: Study, options: object) -> str | None:
    """A digest of the code that computes a step. A worker computes it too, to show that it runs the same code."""
    description, network = io.BytesIO(), study.network
    laws = [(one.p_law, one.q_law) for one in (*network.loads, *network.static_generators) if one.has_law]
    try:
        _Describer(description).dump((_release(), study.constraints, study.formulation, options, laws))
    except Exception:  # the user's objects decide what pickling raises
        return None
    return _digest(description.getvalue())


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:40]


@functools.cache
def _release() -> tuple[str, str]:
    """dispreg's version and a digest of its source, since a checkout changes without a new version number."""
    digest = hashlib.sha256()
    for spec in filter(None, map(find_spec, _BUNDLED)):
        for root in map(Path, spec.submodule_search_locations or ()):
            for file in sorted(root.rglob("*.py")):
                if file.relative_to(root).parts[0] not in _EDGES:
                    digest.update(file.read_bytes())
    return version("dispreg"), digest.hexdigest()


class _Describer(pickle.Pickler):
    """Pickles the user's functions and classes by their code and all that it refers to. The bytes are never loaded."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, protocol=4)
        self.fast = True  # or equal values would differ by whether they are one object
        self._seen: dict[Any, int] = {}

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, set | frozenset):
            return ["set", *sorted(value, key=repr)]
        if isinstance(value, CodeType):
            arguments = value.co_argcount, value.co_kwonlyargcount, value.co_varnames
            return [value.co_code, value.co_consts, value.co_names, value.co_exceptiontable, arguments]
        if isinstance(value, MappingProxyType):
            return dict(value)
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if isinstance(value, ModuleType):
            return _installed(value.__name__) or self._once(value)
        if isinstance(value, type | FunctionType):
            module = value.__globals__.get("__name__") if isinstance(value, FunctionType) else value.__module__
            # A function made by a library, such as a decorator's wrapper, may hold the user's code in its closure.
            library = None if getattr(value, "__closure__", None) else _installed(module or "")
            return [library, value.__qualname__] if library else self._once(value)
        if (callable(value) or isinstance(value, classmethod)) and hasattr(value, "__wrapped__"):
            return [value.__wrapped__]
        return None

    def _once(self, value: Any) -> list[Any]:
        """Describes a function, class or module the first time, and numbers it after that, so recursion ends."""
        if value in self._seen:
            return [self._seen[value]]
        self._seen[value] = len(self._seen)
        if isinstance(value, FunctionType):
            return _function(value)
        members = {name: member for name, member in vars(value).items() if name not in _BOOKKEEPING}
        if isinstance(value, ModuleType):
            members = {name: member for name, member in members.items() if not name.startswith("__")}
        return [value.__name__, getattr(value, "__bases__", ()), sorted(members.items())]


def _function(function: FunctionType) -> list[Any]:
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    if library := _installed(function.__globals__.get("__name__") or ""):
        return [library, function.__qualname__, [cell for cell in cells if not isinstance(cell, set | dict)]]
    used: dict[str, Any] = {}
    steps = [step for step in _instructions(function.__code__) if step.opname != "EXTENDED_ARG"]
    for number, step in enumerate(steps):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__:
            used[step.argval] = function.__globals__[step.argval]
        elif step.opname == "IMPORT_NAME":
            level, names = (earlier.argval for earlier in steps[number - 2 : number])
            with suppress(ImportError):
                used[f"import {number}"] = __import__(step.argval, function.__globals__, None, names, level)
    return [function.__code__, function.__defaults__, function.__kwdefaults__, cells, used]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _installed(name: str) -> tuple[str, ...] | None:
    """A short identity for a module of Python, dispreg or an installed package. None for the user's own module."""
    top = name.partition(".")[0]
    if top in _BUNDLED:
        return (name,)
    file = getattr(sys.modules.get(name), "__file__", None)
    if top in sys.stdlib_module_names and (file is None or file.startswith(sysconfig.get_path("stdlib"))):
        return (name,)
    if name == "__main__" or not file or not file.startswith((*site.getsitepackages(), site.getusersitepackages())):
        return None
    return name, str(getattr(sys.modules.get(top), "__version__", "")), _file_digest(file)


@functools.cache
def _file_digest(file: str) -> str:
    return _digest(Path(file).read_bytes())
