"""A day of quarter-hours on one worker, and beside it, as ratios of one run, whatever the flags ask for.

The day is a SimBench grid with its own profiles, or with --customers the schedule of a Kerber feeder.
Wall times need a quiet machine.
"""

import argparse
import multiprocessing
import os
import sys
import tempfile
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil

STEPS_A_DAY = 96


class Cost(NamedTuple):
    """Of the sweep's process and its workers together. ``saved_mib`` is the netCDF file."""

    wall_s: float
    cpu_s: float
    peak_mib: float
    saved_mib: float
    converged: int


def simbench_day(code, first_day, count):
    """Each load and static generator follows its own profile."""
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
    table.index = pd.DatetimeIndex(pd.to_datetime(net.pop("profiles")["load"]["time"].iloc[rows], dayfirst=True))
    return net, table


def kerber_day(count):
    """The substation's voltage swings by 2%, and never repeats a value."""
    from pandapower.networks import create_kerber_vorstadtnetz_kabel_1

    times = pd.date_range("2030-06-01", periods=count, freq="15min")
    swing = np.sin(np.arange(count) / 15)
    return create_kerber_vorstadtnetz_kabel_1(), pd.DataFrame({"grid.vm_pu": 1 + 0.02 * swing}, times)


def study_of(dr, net, customers):
    """Every load is a customer, or else all PV is one axis and all wind another."""
    network = dr.from_pandapower(net)
    if customers:
        everyone = dr.Customers(names=["*"], max_import_mw=0.015, max_export_mw=0.03)
        return dr.Study(network, customers=everyone, limits=dr.Limits(min_vm_pu=0.95, max_vm_pu=1.05))
    groups = [
        dr.RenewableGroup(name, indices=members)
        for name, pattern in (("PV", "PV|lv_"), ("wind", "WP"))
        if (members := net.sgen.index[net.sgen["profile"].str.contains(pattern)].tolist())
    ]
    return dr.Study(network, renewables=groups)


def measure(net, table, args, workers, checkout):
    if checkout:
        sys.path[:0] = [str(checkout.resolve() / folder) for folder in ("", "backends", "cases")]
    import dispreg as dr

    if checkout and not Path(dr.__file__).is_relative_to(checkout.resolve()):
        raise SystemExit(f"{checkout} is not a checkout of dispreg")
    warnings.simplefilter("ignore", dr.DispregWarning)
    study, peak, watching_s, done = study_of(dr, net, args.customers), 0, 0.0, threading.Event()

    def watch():
        nonlocal peak, watching_s
        own = psutil.Process()
        while not done.wait(0.05):
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, sum(process.memory_info().rss for process in (own, *own.children(recursive=True))))
            watching_s = time.thread_time()

    threading.Thread(target=watch, daemon=True).start()
    with tempfile.TemporaryDirectory() as folder:
        out, began, cpu_before = Path(folder, "day.nc"), time.perf_counter(), sum(os.times()[:4])
        data = dr.sweep(study, table, relaxation=args.relaxation, workers=workers, out=out)
        wall_s, cpu_s = time.perf_counter() - began, sum(os.times()[:4]) - cpu_before - watching_s
        done.set()
        saved = out.stat().st_size
    if args.plot and len(table) == args.steps and not checkout:
        data.dispreg.plot(path=args.plot)
    return Cost(wall_s, cpu_s, peak / 2**20, saved / 2**20, int((data["status"] == "converged").sum()))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grid", default="1-MV-rural--0-sw", help="a SimBench code (default: %(default)s)")
    parser.add_argument("--day", type=int, default=150, help="of the year, from 0 (default: %(default)s)")
    parser.add_argument("--customers", action="store_true", help="a schedule for 146 customers, in place of the grid")
    parser.add_argument("--relaxation", default="tight", help="(default: %(default)s)")
    parser.add_argument("--steps", type=int, default=STEPS_A_DAY, help="(default: %(default)s)")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="also run another release of dispreg")
    parser.add_argument("--workers", type=int, help="also run on this many workers")
    parser.add_argument("--memory-steps", type=int, default=0, help="also run this many steps, for the peak memory")
    parser.add_argument("--plot", metavar="FILE", help="draw the day")
    args = parser.parse_args()
    warnings.simplefilter("ignore", FutureWarning)
    count = max(args.steps, args.memory_steps)
    net, table = kerber_day(count) if args.customers else simbench_day(args.grid, args.day, count)
    print(f"{len(net.bus)} buses, {table.shape[1]} profiles, from {table.index[0]}")

    def run(title, steps=args.steps, workers=1, checkout=None):
        """In a fresh process, so that no run inherits the memory or the modules of another."""
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            cost = pool.submit(measure, net, table[:steps], args, workers, checkout).result()
        times = f"{cost.wall_s:6.1f} s, {cost.cpu_s:6.1f} CPU s"
        memory = f"peak {cost.peak_mib:4.0f} MiB, saved {cost.saved_mib:5.1f} MiB"
        print(f"{title:<16}{times}, {memory}, {cost.converged} of {steps} steps converged", flush=True)
        return cost

    one = run("one worker")
    if args.against:
        other = run("other release", checkout=args.against)
        print(f"  it takes {other.wall_s / one.wall_s:.2f} times as long, {other.cpu_s / one.cpu_s:.2f} in CPU time")
    if args.workers:
        several = run(f"{args.workers} workers", workers=args.workers)
        print(f"  {one.wall_s / several.wall_s:.2f} times as fast")
    if args.memory_steps:
        longer = run("more steps", args.memory_steps)
        growth = f"{longer.peak_mib - one.peak_mib:+.0f} MiB, and {longer.saved_mib - one.saved_mib:+.0f} MiB saved"
        print(f"  {longer.peak_mib / one.peak_mib:.2f} times the peak memory: {growth}")


if __name__ == "__main__":
    main()
