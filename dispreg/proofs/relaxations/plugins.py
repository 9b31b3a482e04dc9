"""A user's own relaxations by name: from files that the user names, and from installed packages."""

from __future__ import annotations

import inspect
import os
import sys
import traceback
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from contextvars import ContextVar
from pathlib import Path
from types import MappingProxyType, ModuleType

from dispreg.base.errors import DispregError, Fault, InputError
from dispreg.base.files import record_read
from dispreg.base.registry import RELAXATIONS
from dispreg.proofs.relaxations.base import Relaxation, keyword_of

_FROM_FILES: ContextVar[Mapping[str, type[Relaxation]]] = ContextVar("dispreg_plugins", default=MappingProxyType({}))


def own_names() -> list[str]:
    return [*_FROM_FILES.get(), *RELAXATIONS.names()]


def find_own(name: str) -> type[Relaxation] | Relaxation:
    """The user's relaxation of a name in `own_names`. An installed package is imported only now."""
    if name in _FROM_FILES.get():
        return _FROM_FILES.get()[name]
    found = RELAXATIONS.load(name)
    if not (isinstance(found, Relaxation) or _is_relaxation_class(found)):
        raise RELAXATIONS.refusal(name, "is not a Relaxation with an apply method")
    return found


@contextmanager
def plugged_in(files: Iterable[str], built_in: Collection[str]) -> Iterator[None]:
    """Runs the files. Within the block their relaxations have names, and their failures name their lines."""
    paths = list({os.path.realpath(file): str(file) for file in files}.values())
    kinds: dict[str, type[Relaxation]] = {}
    search_path, token = list(sys.path), _FROM_FILES.set(kinds)
    try:
        for path in paths:
            for kind in _defined_in(path):
                name, remedy = keyword_of(kind).lower(), "Give the class another name or keyword."
                if not name.isidentifier():
                    raise InputError(Fault(f"the keyword {name!r} is not one word", remedy, kind.__name__, file=path))
                if name in built_in or name in kinds:
                    owner = "a built-in relaxation" if name in built_in else f"the class {kinds[name].__name__}"
                    raise InputError(Fault(f"the name {name!r} is taken by {owner}", remedy, kind.__name__, file=path))
                kinds[name] = kind
        yield
    except (Exception, SystemExit) as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in paths]
        if isinstance(error, DispregError) or not frames:
            raise
        problem, where = f"{type(error).__name__}: {error}", frames[-1]
        raise InputError(Fault(problem, "Mend the plugin.", f"line {where.lineno}", file=where.filename)) from error
    finally:
        _FROM_FILES.reset(token)
        if paths:
            sys.path[:] = search_path


def _defined_in(path: str) -> list[type[Relaxation]]:
    record_read(path)
    try:
        code = compile(Path(path).read_bytes(), path, "exec", dont_inherit=True)
    except OSError as error:
        raise InputError(Fault(f"cannot be read ({error.strerror})", "Name a Python file.", file=path)) from error
    except (SyntaxError, ValueError) as error:
        raise InputError(Fault(f"is not valid Python: {error}", "Mend it, and save it as UTF-8.", file=path)) from error
    # Dataclasses look their module up while they are defined. Once it is gone, workers get the classes by value.
    module = sys.modules["dispreg_plugin"] = ModuleType("dispreg_plugin")
    module.__file__ = os.path.abspath(path)
    try:
        with redirect_stdout(sys.stderr):
            exec(code, vars(module))
    finally:
        del sys.modules[module.__name__]
    public = [value for name, value in vars(module).items() if not name.startswith("_") and _is_relaxation_class(value)]
    kinds = [kind for kind in dict.fromkeys(public) if kind.__module__ == module.__name__]
    if kinds:
        return kinds
    raise InputError(Fault("defines no relaxation", "Subclass dispreg.Relaxation, with an apply method.", file=path))


def _is_relaxation_class(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Relaxation) and not inspect.isabstract(value)
