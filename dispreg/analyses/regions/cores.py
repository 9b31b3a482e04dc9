"""How many cores a call may use, and which work may leave this process."""

from __future__ import annotations

import multiprocessing
import os
import sys
import threading
import traceback
from types import FrameType

from dispreg.base.errors import Fault, InputError
from dispreg.optim.solvers.registry import Engine
from dispreg.proofs.relaxations.base import Relaxation

CORES = "DISPREG_CORES"
# threads that only draw progress or serve a notebook hold no lock that a forked copy needs
_DISPLAYS = frozenset({"rich", "tqdm", "ipykernel", "IPython"})
_UNDER_DISPLAYS = sys.stdlib_module_names | {"tornado", "zmq", "decorator", "traitlets", "jupyter_client"}


def usable_cores() -> int:
    """The cores that the process's affinity and quota allow, or fewer if DISPREG_CORES says so."""
    from loky import cpu_count

    text = os.environ.get(CORES, "").strip()
    if text and not (text.isdecimal() and len(text) < 10 and int(text) > 0):
        remedy = "Set it to a whole number of at least 1, or unset it to use every core."
        raise InputError(Fault("is not a number of cores", remedy, field=CORES, value=text))
    return min(int(text), cpu_count()) if text else cpu_count()


def cores_for(engine: Engine, *involved: object) -> int:
    """All usable cores if forking is safe, and otherwise one.

    It is safe only for built-in code on plain HiGHS: a user's code may keep state, and another solver a licence.
    """
    cores = usable_cores()
    plain = type(engine.backend).__module__ == "dispreg_direct" and engine.solver == "highs" and not engine.options
    return cores if plain and all(map(_is_built_in, involved)) and _may_fork() else 1


def _is_built_in(one: object) -> bool:
    parts = (one, *one.steps) if isinstance(one, Relaxation) else (one,)
    return all(type(part).__module__.startswith("dispreg.") for part in parts)


def _may_fork() -> bool:
    """Only on Linux, and not if the caller already runs workers or threads, whose locks a fork would copy."""
    if sys.platform != "linux" or multiprocessing.parent_process() is not None:
        return False
    if threading.current_thread() is not threading.main_thread():
        return False
    if "highspy" in _packages(sys._getframe()):  # within a callback of the caller's own HiGHS, whose workers must stay
        return False
    others = (_packages(top) for thread, top in sys._current_frames().items() if thread != threading.get_ident())
    return all(packages & _DISPLAYS and packages <= _DISPLAYS | _UNDER_DISPLAYS for packages in others)


def _packages(top: FrameType) -> set[str]:
    """The packages on a thread's stack, less ``run_closure``, through which a notebook starts every thread."""
    frames = (frame for frame, _ in traceback.walk_stack(top) if frame.f_code.co_name != "run_closure")
    return {str(frame.f_globals.get("__name__")).partition(".")[0] for frame in frames}
