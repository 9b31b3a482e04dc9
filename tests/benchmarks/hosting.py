"""Hosting capacity of all buses, against bisection with pandapower's runpp to the same 1%. It takes CPU time.

python tests/benchmarks/hosting.py [--sample N]    (N buses are bisected, and their time is scaled up to all)
"""

import argparse
import os
import sys
import time
import warnings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandapower as pp
import pandapower.networks

import dispreg as dr

MIN_SPEED_UP = 5
LOW, HIGH = 0.9, 1.1
NETWORKS = {
    "Kerber Dorfnetz": pandapower.networks.create_kerber_dorfnetz,
    "mv_oberrhein": pandapower.networks.mv_oberrhein,
}


def bisect(net, unit, bus, guess):
    """The bracket and the number of power flows. It starts at the last bus's answer, and recycles the matrices."""
    net.sgen.loc[unit, "bus"] = bus
    low, high, mw, flows = 0.0, np.inf, guess, 0
    while high > 1.01 * low:
        net.sgen.loc[unit, "p_mw"] = mw
        low, high = (mw, high) if is_safe(net, recycle=flows > 0) else (low, mw)
        mw, flows = 2 * low if np.isinf(high) else (low + high) / 2, flows + 1
    return low, high, flows


def is_safe(net, recycle):
    try:
        pp.runpp(net, numba=False, **({"recycle": {"bus_pq": True, "trafo": False, "gen": False}} if recycle else {}))
    except pp.LoadflowNotConverged:
        return False
    vm = net.res_bus.vm_pu.drop(net.ext_grid.bus)
    loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
    return vm.min() >= LOW and vm.max() <= HIGH and loading <= 100


def measure(name, sample):
    net = NETWORKS[name]()
    began = time.process_time()
    found = dr.hosting(dr.from_pandapower(net), min_vm_pu=LOW, max_vm_pu=HIGH)
    own = time.process_time() - began
    limited = np.flatnonzero(np.isfinite(found.lower_mw))
    tried = limited[np.linspace(0, len(limited) - 1, min(sample or len(limited), len(limited))).astype(int)]
    unit, guess, flows = pp.create_sgen(net, net.bus.index[0], 0), 1.0, 0
    is_safe(net, recycle=False)
    began = time.process_time()
    for k in tried:
        guess, high, count = bisect(net, unit, found.buses[k], guess)
        flows += count
        assert found.lower_mw[k] <= high and guess <= found.upper_mw[k], f"they disagree at bus {found.buses[k]}"
    theirs = (time.process_time() - began) * len(limited) / len(tried)
    widest = np.max(found.upper_mw[limited] / found.lower_mw[limited]) - 1
    print(
        f"{name}: {len(found.buses)} buses in {own:.2f} s, widest interval {widest:.2%}. Bisection: {theirs:.1f} s, "
        f"from {len(tried)} buses at {flows / len(tried):.1f} power flows each. {theirs / own:.0f} times as fast."
    )
    return theirs / own >= MIN_SPEED_UP and widest <= 0.01


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sample", type=int, help="how many buses to bisect (default: all)")
    warnings.simplefilter("ignore")
    sample = parser.parse_args().sample
    sys.exit(0 if min([measure(name, sample) for name in NETWORKS]) else 1)
