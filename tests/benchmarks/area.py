"""Encloses the P-Q area at one substation of pandapower's mv_oberrhein, and checks its corners with runpp."""

import copy
import math
import statistics
import time
import warnings
from functools import partial

import numpy as np
import pandapower as pp
from pandapower.networks import mv_oberrhein
from pandapower.topology import connected_component, create_nxgraph

import dispreg as dr

MIN_VM_PU, MAX_VM_PU = 0.95, 1.05
TOTAL_MW = 12  # of all providers together, each way


def providers(net, grid, count):
    """Spread evenly over the loaded buses under one substation. Each can give or take its share of P, and half in Q."""
    fed = set(connected_component(create_nxgraph(net), grid.bus))
    buses, size = sorted(fed & set(net.load.bus)), TOTAL_MW / count
    ranges = {"min_p_mw": -size, "max_p_mw": size, "min_q_mvar": -size / 2, "max_q_mvar": size / 2}
    places = np.linspace(0, len(buses) - 1, count).round().astype(int)
    return [(int(buses[place]), ranges) for place in places]


def optimal_power_flow(net, offers):
    """A call that finds one point of the area: the least import."""
    net = copy.deepcopy(net)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = MIN_VM_PU, MAX_VM_PU
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
    for bus, ranges in offers:
        pp.create_sgen(net, bus, 0, controllable=True, **ranges)
    net.ext_grid[["min_p_mw", "min_q_mvar", "max_p_mw", "max_q_mvar"]] = -100.0, -100.0, 100.0, 100.0
    for grid in net.ext_grid.index:
        pp.create_poly_cost(net, grid, "ext_grid", 1)
    return partial(pp.runopp, net, numba=False, calculate_voltage_angles=False)


def cpu_seconds(call):
    began = time.process_time()
    result = call()
    return time.process_time() - began, result


def check_corners(net, study, inner, grid):
    misses, voltages, loadings = [], [], []
    corners = np.concatenate([part.vertices for part in inner.parts])
    for corner in corners[:: math.ceil(len(corners) / 8)]:
        solved = dr.to_pandapower(net, study, inner.dispatch(corner))
        pp.runpp(solved, numba=False)
        exchange = solved.res_ext_grid[solved.ext_grid.bus == grid.bus][["p_mw", "q_mvar"]].to_numpy()
        misses.append(abs(exchange - corner).max())
        voltages += solved.res_bus.vm_pu.tolist()
        loadings += [*solved.res_line.loading_percent, *solved.res_trafo.loading_percent]
    print(
        f"  runpp at {len(misses)} corners: off by at most {max(misses):.1e} MW or Mvar, "
        f"{min(voltages):.4f} to {max(voltages):.4f} p.u., loading up to {max(loadings):.2f}%"
    )


def main():
    warnings.simplefilter("ignore", DeprecationWarning)
    net = mv_oberrhein()
    network = dr.from_pandapower(net)
    limits = dr.Limits(min_vm_pu=MIN_VM_PU, max_vm_pu=MAX_VM_PU)
    grid = dr.Study(network).sources[0]
    for count in (6, 30):
        offers = providers(net, grid, count)
        generators = [dr.Generator(f"F{number}", bus, **ranges) for number, (bus, ranges) in enumerate(offers)]
        study = dr.Study(network, limits=limits, generators=generators)
        over = [f"{grid.name}.p_mw", f"{grid.name}.q_mvar"]
        seconds, area = cpu_seconds(partial(dr.enclose, study, over=over))
        print(f"{count} providers: {area.min_effective_percentage:.1f}% proven in {seconds:.1f} s, {area.status}")
        check_corners(net, study, area.inner, grid)
        runopp = optimal_power_flow(net, offers)
        baseline = statistics.median(cpu_seconds(runopp)[0] for _ in range(3))
        print(f"  {seconds / baseline:.1f} times one runopp, which takes {baseline:.2f} s")


if __name__ == "__main__":
    main()
