"""A solve leaves the caller's process as it found it."""

import locale
import logging
import os
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest

from backends.programmes import BACKENDS, PAIRS, market_split, random_programme
from dispreg.optim.solvers.registry import Engine
from dispreg_linopy.by_name import LinopyByName
from dispreg_linopy.scip import ScipSession

POSIX = pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")


def solve(backend, solver="highs"):
    model, _, costs = random_programme(0, 4)
    session = Engine.choose(backend, solver).open(model)
    session.set_cost(costs[0])
    return session.solve().status


def own_highs(threads):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", threads)
    highs.addVariable(0, 1)
    return highs.run() == highspy.HighsStatus.kOk


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_callers_highs_keeps_its_own_number_of_threads(backend):
    def ours_first():
        return solve(backend), own_highs(4), solve(backend), own_highs(4)

    def theirs_first():
        return own_highs(3), solve(backend), own_highs(3)

    for order, expected in ((ours_first, ("optimal", True) * 2), (theirs_first, (True, "optimal", True))):
        with ThreadPoolExecutor(1) as fresh_thread:
            assert fresh_thread.submit(order).result() == expected


def test_a_callback_of_the_callers_highs_may_solve(monkeypatch):
    resets, answers, highs = [], [], highspy.Highs()
    monkeypatch.setattr(highspy.Highs, "resetGlobalScheduler", lambda *_: resets.append(1))
    highs.silent()
    take = highs.addBinaries(6)
    highs.addConstr(highs.qsum(take * np.array([3, 4, 5, 6, 7, 8])) <= 16.5)
    highs.cbMipImprovingSolution += lambda _: answers.append((resets.clear(), solve("direct"), len(resets)))
    highs.maximize(highs.qsum(take * np.array([4, 6, 7, 8, 9, 11])))
    assert set(answers) == {(None, "optimal", 0)}
    assert highs.getObjectiveValue() == pytest.approx(22)


@PAIRS
def test_other_threads_stay_heard(backend, solver, capfd):
    done, said = threading.Event(), []

    def talk():
        while not done.wait(1e-4):
            print("print", flush=True)
            os.write(2, b"write\n")
            said.append(1)

    with ThreadPoolExecutor(1) as pool:
        talking = pool.submit(talk)
        try:
            assert [solve(backend, solver) for _ in range(3)] == ["optimal"] * 3
        finally:
            done.set()
    talking.result()
    assert capfd.readouterr() == ("print\n" * len(said), "write\n" * len(said))


@PAIRS
def test_the_settings_of_the_process_stay(backend, solver):
    def settings():
        loggers = [logging.getLogger(name) for name in ("", "linopy", "linopy.solvers", "pyomo", "pyomo.core")]
        logs = [(logger.level, [*logger.handlers], [*logger.filters]) for logger in loggers]
        streams = sys.stdout, sys.stderr
        return logs, streams, signal.getsignal(signal.SIGINT), os.getcwd(), dict(os.environ), [*warnings.filters]

    solve(backend, solver)  # what a library does on import is its own affair
    before = settings()
    solve(backend, solver)
    assert settings() == before


@pytest.mark.parametrize("session", [ScipSession, lambda model: LinopyByName(model, "scip", {})])
def test_scip_reads_its_file_in_the_callers_locale(session, request):
    """The OpenDSS engine sets the environment's locale when it is imported."""
    before = locale.setlocale(locale.LC_NUMERIC)
    request.addfinalizer(lambda: locale.setlocale(locale.LC_NUMERIC, before))
    try:
        chosen = locale.setlocale(locale.LC_NUMERIC, "C.UTF-8")
    except locale.Error:
        pytest.skip("needs the locale C.UTF-8")
    found = session(random_programme(0, 4)[0]).solve()
    assert (found.status, locale.setlocale(locale.LC_NUMERIC)) == ("optimal", chosen)


def ctrl_c_soon():
    # SCIP may hold the GIL, so the signal cannot come from a thread.
    return subprocess.Popen(["sh", "-c", f"sleep 0.3; kill -INT {os.getpid()}"])


@pytest.fixture
def handle_ctrl_c():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda handler: signal.signal(signal.SIGINT, handler)
    signal.signal(signal.SIGINT, previous)


@POSIX
@PAIRS
def test_ctrl_c_stops_a_long_search_and_the_session_lives_on(backend, solver, capfd, handle_ctrl_c):
    session, half = market_split(Engine.choose(backend, solver))
    with pytest.raises(KeyboardInterrupt), ctrl_c_soon():
        session.solve()
    session.set_bounds(np.arange(50), np.zeros(50), np.zeros(50))
    assert session.solve().values[50:] == pytest.approx(half)
    assert capfd.readouterr() == ("", "")


@POSIX
@pytest.mark.parametrize("backend", BACKENDS)
def test_ctrl_c_reaches_the_main_thread_while_scip_runs_on_another(backend, handle_ctrl_c):
    session, _ = market_split(Engine.choose(backend, "scip"))
    with ThreadPoolExecutor(1) as pool, pytest.raises(KeyboardInterrupt), ctrl_c_soon():
        pool.submit(session.solve, 0.8)
        threading.Event().wait(20)


@POSIX
@pytest.mark.parametrize("backend", BACKENDS)
def test_scip_leaves_the_callers_own_handler_in_place(backend, handle_ctrl_c):
    session, caught = market_split(Engine.choose(backend, "scip"))[0], []
    handle_ctrl_c(lambda number, _: caught.append(number))
    with ctrl_c_soon():
        assert session.solve(0.5).status == "limit"
    assert caught == [signal.SIGINT]
