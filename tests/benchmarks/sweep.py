"""The CPU time of a day of a SimBench grid's quarter-hours on one worker, and whether more steps take more memory."""

import argparse
import multiprocessing
import os
import tempfile
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil

import dispreg as dr

STEPS_A_DAY = 96
FIRST_STEP = 150 * STEPS_A_DAY  # the end of May


def simbench_steps(code, count):
    """Each load and static generator follows its own profile."""
    import simbench

    net = simbench.get_simbench_net(code)
    profiles = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    rows = slice(FIRST_STEP, FIRST_STEP + count)
    table = pd.concat(
        [
            profiles[kind, field].iloc[rows].rename(columns=net[kind]["name"] + f".{field}")
            for kind, field in (("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw"))
        ],
        axis="columns",
    )
    table.index = pd.DatetimeIndex(pd.to_datetime(net.pop("profiles")["load"]["time"].iloc[rows], dayfirst=True))
    return net, table


def study_of(net):
    """All PV is one axis, and all wind another."""
    groups = [
        dr.RenewableGroup(name, indices=members)
        for name, pattern in (("PV", "PV|lv_"), ("wind", "WP"))
        if (members := net.sgen.index[net.sgen["profile"].str.contains(pattern)].tolist())
    ]
    return dr.Study(dr.from_pandapower(net), renewables=groups)


def measure(net, table):
    """Of the sweep's process and its workers together."""
    warnings.simplefilter("ignore", dr.DispregWarning)
    study, peak, watching_s, done = study_of(net), 0, 0.0, threading.Event()

    def watch():
        nonlocal peak, watching_s
        own = psutil.Process()
        while not done.wait(0.05):
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, sum(process.memory_info().rss for process in (own, *own.children(recursive=True))))
            watching_s = time.thread_time()

    threading.Thread(target=watch, daemon=True).start()
    with tempfile.TemporaryDirectory() as folder:
        cpu_before = sum(os.times()[:4])
        data = dr.sweep(study, table, workers=1, out=Path(folder, "day.nc"))
        cpu_s = sum(os.times()[:4]) - cpu_before - watching_s
        done.set()
    converged = int((data["status"] == "converged").sum())
    return f"{cpu_s:.1f} CPU s, peak {peak / 2**20:.0f} MiB, {converged} of {len(table)} steps converged"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("steps", type=int, nargs="*", default=[STEPS_A_DAY], help="the number of steps of each run")
    parser.add_argument("--grid", default="1-MV-rural--0-sw", help="a SimBench code (default: %(default)s)")
    args = parser.parse_args()
    warnings.simplefilter("ignore", FutureWarning)
    net, table = simbench_steps(args.grid, max(args.steps))
    print(f"{len(net.bus)} buses, {table.shape[1]} profiles, from {table.index[0]}")
    for steps in args.steps:
        # A fresh process, so that no run inherits the memory of another
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            print(pool.submit(measure, net, table[:steps]).result(), flush=True)


if __name__ == "__main__":
    main()
