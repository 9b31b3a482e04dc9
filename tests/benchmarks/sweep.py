"""A day on a SimBench MV grid with its own profiles: the speed-up of two workers, and memory at ten times the steps.

Run it on a quiet machine with two free cores: python tests/benchmarks/sweep.py
"""

import argparse
import multiprocessing
import tempfile
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil

import dispreg as dr

STEPS_A_DAY = 96
MIN_SPEED_UP, MAX_MEMORY_GROWTH = 1.6, 1.1


def study_and_profiles(code, first_day, count):
    """All PV is one axis and all wind another. Each load and static generator follows its own profile."""
    import pandas as pd
    import simbench

    net = simbench.get_simbench_net(code)
    profiles = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    rows = slice(first_day * STEPS_A_DAY, first_day * STEPS_A_DAY + count)
    table = pd.concat(
        [
            profiles[kind, field].iloc[rows].rename(columns=net[kind]["name"] + f".{field}")
            for kind, field in (("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw"))
        ],
        axis="columns",
    )
    table.index = pd.DatetimeIndex(pd.to_datetime(net.profiles["load"]["time"].iloc[rows], dayfirst=True))
    groups = [
        dr.RenewableGroup(name, indices=net.sgen.index[net.sgen["profile"].str.contains(pattern)].tolist())
        for name, pattern in (("PV", "PV|lv_"), ("wind", "WP"))
    ]
    return dr.Study(dr.from_pandapower(net), renewables=groups, name=code), table


def measure(study, table, relaxation, workers, plot=None):
    """Seconds, and the peak resident MiB of this process and its workers together."""
    peak, done = 0, threading.Event()

    def watch():
        nonlocal peak
        own = psutil.Process()
        while not done.wait(0.2):
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, sum(process.memory_info().rss for process in (own, *own.children(recursive=True))))

    threading.Thread(target=watch, daemon=True).start()
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        data = dr.sweep(
            study, table, relaxation=relaxation, workers=workers, time_limit=60, out=Path(folder) / "day.nc"
        )
        seconds = time.perf_counter() - began
    done.set()
    if plot:
        data.dispreg.plot(path=plot)
    return seconds, peak / 2**20, int((data["status"] == "converged").sum())


def in_fresh_process(study, table, relaxation, workers, plot=None):
    """So that no run inherits the memory or the warm caches of another."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        seconds, mib, converged = pool.submit(measure, study, table, relaxation, workers, plot).result()
    print(
        f"{len(table):5} steps, {workers} workers: {seconds:6.1f} s, peak {mib:4.0f} MiB, {converged} converged",
        flush=True,
    )
    return seconds, mib


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grid", default="1-MV-rural--0-sw", help="a SimBench code (default: %(default)s)")
    parser.add_argument("--day", type=int, default=150, help="of the year, from 0 (default: %(default)s)")
    parser.add_argument("--steps", type=int, default=STEPS_A_DAY, help="for the speed-up (default: %(default)s)")
    parser.add_argument("--memory-steps", type=int, default=12, help="against ten times as many (default: 12)")
    parser.add_argument("--relaxation", default="inner", help="tight takes about three times as long (default: inner)")
    parser.add_argument("--plot", metavar="FILE", help="draw the day")
    args = parser.parse_args()
    warnings.simplefilter("ignore", FutureWarning)
    study, table = study_and_profiles(args.grid, args.day, max(args.steps, 10 * args.memory_steps))
    print(f"{args.grid}: {len(study.network.buses)} buses, {table.shape[1]} profiles, from {table.index[0]}")

    def run(steps, workers, plot=None):
        return in_fresh_process(study, table[:steps], args.relaxation, workers, plot)

    one = run(args.steps, 1)
    two = run(args.steps, 2, args.plot)
    print(f"two workers against one: {one[0] / two[0]:.2f} times as fast (target: at least {MIN_SPEED_UP})")
    if args.memory_steps:
        few = two if args.memory_steps == args.steps else run(args.memory_steps, 2)
        many = run(10 * args.memory_steps, 2)
        print(f"memory at ten times the steps: {many[1] / few[1]:.2f} times (target: at most {MAX_MEMORY_GROWTH})")


if __name__ == "__main__":
    main()
