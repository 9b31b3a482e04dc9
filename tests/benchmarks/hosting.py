"""Hosting capacity beside searches by compiled power flows to the same 1%, in CPU time on one core.

python tests/benchmarks/hosting.py NETWORK [--buses N] [--repeats N]

NETWORK is mv_oberrhein or a SimBench code, for power-grid-model, or an OpenDSS script, whose ratings are lifted.
Reading the network and building the peer's model are not timed. All of dispreg's own preparation is.
"""

import argparse
import os
import sys
import time
import warnings
from pathlib import Path

os.environ.update(DISPREG_CORES="1", OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import numpy as np
from peers import HIGH, LOW, WIDTH, OpenDssPeer, PowerGridModelPeer, brackets

import dispreg as dr

AGREEMENT = 2e-3  # for the peers' tolerance and their model of a transformer


def spread(network, count):
    buses = [bus.id for place, bus in enumerate(network.buses) if not bus.auxiliary and place not in network.roots]
    return [buses[k] for k in np.linspace(0, len(buses) - 1, count + 2).astype(int)[1:-1]] if count else buses


def prepared(name, count):
    if Path(name).exists():
        network = dr.read_network(name)
        network = network.replace(branches=[one.replace(max_i_ka=None, to_max_i_ka=None) for one in network.branches])
        buses = spread(network, count)
        return network, buses, OpenDssPeer(name, network, buses)
    import pandapower.networks
    import simbench

    if name == "mv_oberrhein":
        net = pandapower.networks.mv_oberrhein()
    else:
        net = simbench.get_simbench_net(name)
        net.trafo["tap_pos"] = net.trafo.tap_neutral  # pandapower ignores these taps, and power-grid-model does not
    network = dr.from_pandapower(net)
    buses = spread(network, count)
    return network, buses, PowerGridModelPeer(net, buses)


def timed(job, *arguments, **options):
    began = time.process_time()
    return job(*arguments, **options), time.process_time() - began


def measure(name, count, repeats):
    network, buses, peer = prepared(name, count)
    hosting, seconds, agree = dr.hosting, [], True
    for _ in range(repeats):
        found, own = timed(hosting, network, buses, min_vm_pu=LOW, max_vm_pu=HIGH)
        seconds.append([own])
        for by_secant in (False, True):
            (safe, unsafe), theirs = timed(brackets, peer, len(buses), by_secant)
            seconds[-1].append(theirs)
            agree &= all((found.lower_mw <= (1 + AGREEMENT) * unsafe) & (safe <= (1 + AGREEMENT) * found.upper_mw))
    widest, seconds = np.max(found.upper_mw / found.lower_mw), np.array(seconds)
    print(f"{name}: {len(buses)} buses in {np.median(seconds[:, 0]):.2f} s, widest interval {widest - 1:.2%}")
    for column, search in ((1, "bisection"), (2, "secant")):
        ratios = seconds[:, 0] / seconds[:, column]
        print(f"  over {peer.name}'s {search}: {np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f})")
    print("  The intervals overlap." if agree else "  The intervals DISAGREE.")
    return agree and widest <= WIDTH


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("network")
    parser.add_argument("--buses", type=int, help="so many, evenly spread (default: all)")
    parser.add_argument("--repeats", type=int, default=3)
    warnings.simplefilter("ignore")
    given = parser.parse_args()
    sys.exit(0 if measure(given.network, given.buses, given.repeats) else 1)
