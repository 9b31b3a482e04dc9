"""One call that checks a backend against the contract of ``dispreg.optim.solvers.interface``."""

from __future__ import annotations

import io
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout

from dispreg.optim.solvers.interface import Backend
from dispreg.optim.solvers.registry import Engine, find_backend
from dispreg.testing.backend_problems import checks_for


def check_backend(backend: str | Backend, solver: str | None = None) -> None:
    """Solve problems with known answers, on one solver or on a backend's ``solvers``, as far as capabilities claim.

    Raises AssertionError, with a line for each check that failed.
    """
    found = find_backend(backend)
    if not found.solvers:
        raise AssertionError(f"the backend {found.name} declares no solver")
    engines = [Engine.choose(found, name) for name in (found.solvers if solver is None else [solver])]
    if failures := [f"{engine}: {failure}" for engine in engines for failure in failed_checks(engine)]:
        raise AssertionError("\n".join(failures))


def failed_checks(engine: Engine) -> list[str]:
    failures = []
    with _captured_output() as printed:
        for check in checks_for(engine.can):
            title = check.__name__.replace("_", " ")
            try:
                check(engine)
            except AssertionError as error:
                failures.append(f"{title}: {error}")
            except Exception as error:
                failures.append(f"{title}: raised {type(error).__name__}: {error}")
    if noise := printed.getvalue():
        failures.append(f"silence: it printed {noise[:200]!r}")
    return failures


@contextmanager
def _captured_output() -> Iterator[io.StringIO]:
    """What Python and native code print. The text is complete once the block ends."""
    printed = io.StringIO()
    sys.stdout.flush()
    sys.stderr.flush()
    with tempfile.TemporaryFile() as native, ExitStack() as undo:
        for descriptor in (1, 2):
            saved = os.dup(descriptor)
            undo.callback(os.close, saved)
            undo.callback(os.dup2, saved, descriptor)
            os.dup2(native.fileno(), descriptor)
        with redirect_stdout(printed), redirect_stderr(printed):
            yield printed
        native.seek(0)
        printed.write(native.read().decode(errors="replace"))
