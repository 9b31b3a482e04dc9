"""Times `enclose` beside sampling by OpenDSS's power flow, for studies with no redispatch on OpenDSS feeders.

Sampling is timed on runs of neighbouring grid points, which suit its warm start, and scaled to the whole grid. Both
sides are in CPU time, without reading the feeder. The sampler reads only the voltages.
"""

import argparse
import statistics
import time
import tomllib
import warnings
from pathlib import Path

import numpy as np
from dss import DSS, DSSException

import dispreg as dr

POINTS = 50  # along each axis
RUNS = 10  # of that many points, in each repeat
REPEATS = 3


def sampler(path, study):
    """A call that solves the feeder for the units' powers in MW, and gives the extreme voltages."""
    engine, network = DSS.NewContext(), study.operated.network
    engine.AllowChangeDir = engine.AllowEditor = False
    engine.Text.Command = f'redirect "{(path.parent / tomllib.loads(path.read_text())["network"]).resolve()}"'
    engine.Text.Commands("solve\nset controlmode=off maxiterations=100\nbatchedit load..* vminpu=0 vlowpu=0 vmaxpu=9")
    circuit, parts = engine.ActiveCircuit, []
    for number, unit in enumerate(study.renewables):
        bus = network.buses[network.position[unit.bus]]
        pairs = bus.pairs(unit.phases)
        for a, b in pairs:
            where = f"bus1={bus.id}.{a}.{b} phases=1 kv={bus.vn_kv / 3**0.5}"
            engine.Text.Command = f"new generator.unit{len(parts)} {where} kw=0 pf=1 vminpu=0 vmaxpu=9"
            parts.append((circuit.Generators.Count, number, 1e3 / len(pairs)))

    def solve(powers):
        for index, number, kw in parts:
            circuit.Generators.idx, circuit.Generators.kW = index, kw * powers[number]
        try:
            circuit.Solution.Solve()
        except DSSException:
            return None
        voltages = circuit.AllBusVmagPu
        return voltages.min(), voltages.max()

    return solve


def sampling_seconds(solve, study, random):
    ticks = np.array([np.linspace(0, unit.capacity_mw, POINTS) for unit in study.renewables])
    began = time.process_time()
    for _ in range(RUNS):
        others = [random.choice(row) for row in ticks[:-1]]
        for last in ticks[-1]:
            solve([*others, last])
    return (time.process_time() - began) / RUNS * POINTS ** (len(ticks) - 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+", type=Path)
    args, random = parser.parse_args(), np.random.default_rng(0)
    warnings.simplefilter("ignore", dr.DispregWarning)
    for path in args.studies:
        study = dr.read_study(path)
        solve, times = sampler(path, study), []
        for _ in range(REPEATS):
            began = time.process_time()
            found = dr.enclose(study, gap=0.1)
            ours = time.process_time() - began
            times.append((ours, sampling_seconds(solve, study, random)))
        ours, theirs = map(statistics.median, zip(*times, strict=True))
        ratios = [b / a for a, b in times]
        print(
            f"{path.stem}: proves {found.inner.volume / found.outer.volume:.1%} in {ours:.2f} s; sampling takes "
            f"{theirs:.1f} s, {statistics.median(ratios):.1f} times as long ({min(ratios):.1f} to {max(ratios):.1f})",
            flush=True,
        )


if __name__ == "__main__":
    main()
