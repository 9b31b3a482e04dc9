import locale
import os
import signal

from hypothesis import HealthCheck, settings

_SHARED = {"deadline": None, "database": None, "suppress_health_check": [HealthCheck.too_slow]}
settings.register_profile("quick", max_examples=15, derandomize=True, **_SHARED)
settings.register_profile("long", max_examples=300, print_blob=True, **_SHARED)
settings.load_profile("quick")

os.environ.setdefault("MPLBACKEND", "Agg")
# The tests already run on every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A shell's background job ignores Ctrl-C, and so would every process that the tests start and interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """The tests' own imports of OpenDSS set the locale, which PySCIPOpt's file reader may fail to put back."""
    locale.setlocale(locale.LC_NUMERIC, "C")
