"""Times dispreg beside pandapower's runopp, and against itself. Each repeat gives a ratio; imports are not timed."""

import math
import statistics
import time
from functools import partial

import dispreg as dr

REPEATS = 5


def optimal_power_flow(study):
    """A call that runs runopp at the study's forecast, for a feeder of plain lines."""
    import pandapower as pp

    network, limits = study.network, study.limits
    net = pp.create_empty_network(sn_mva=network.sn_mva)
    for bus in network.buses:
        pp.create_bus(net, bus.vn_kv, index=bus.id, min_vm_pu=limits.min_vm_pu, max_vm_pu=limits.max_vm_pu)
    for load in network.loads:
        pp.create_load(net, load.bus, load.p_mw, load.q_mvar)
    ohms = network.buses[0].vn_kv ** 2 / network.sn_mva
    for branch in study.rated_branches:
        values = branch.r_pu * ohms, branch.x_pu * ohms, 0, branch.max_i_ka
        pp.create_line_from_parameters(net, branch.from_bus, branch.to_bus, 1, *values, max_loading_percent=100)
    for number, source in enumerate(study.sources):
        ranges = {
            "min_p_mw": max(source.min_p_mw, source.p_mw - source.ramp_mw),
            "max_p_mw": min(source.max_p_mw, source.p_mw + source.ramp_mw),
            "min_q_mvar": source.min_q_mvar,
            "max_q_mvar": source.max_q_mvar,
        }
        if number:
            pp.create_sgen(net, source.bus, source.p_mw, controllable=True, **ranges)
        else:
            pp.create_poly_cost(net, pp.create_ext_grid(net, source.bus, source.vm_pu, **ranges), "ext_grid", 1)
    for unit in study.renewables:
        q_mvar = unit.forecast_mw * math.tan(math.acos(unit.power_factor))
        pp.create_sgen(net, unit.bus, unit.forecast_mw, q_mvar, controllable=False)
    return partial(pp.runopp, net, numba=False)


def chain(count):
    """One line with its load spread over this many buses, a generator halfway and three units."""
    network = dr.Network(
        [dr.Bus(bus, vn_kv=20) for bus in range(count)],
        [dr.Branch(bus - 1, bus, 0.02 / count, 0.015 / count, max_i_ka=0.25) for bus in range(1, count)],
        [dr.Grid(bus=0, vm_pu=1.02)],
        loads=[dr.Load(f"load {bus}", bus, 3 / count, 1 / count) for bus in range(1, count)],
        sn_mva=1,
    )
    generator = dr.Generator("G", count // 2, p_mw=0.6, max_p_mw=1.2, ramp_mw=0.4, min_q_mvar=-0.4, max_q_mvar=0.4)
    return dr.Study(
        network,
        limits=dr.Limits(min_vm_pu=0.95, max_vm_pu=1.05),
        grid=dr.Grid(p_mw=0.7, ramp_mw=1),
        generators=[generator],
        renewables=[dr.Renewable(f"W{k}", (count - 1) * k // 3, capacity_mw=3, forecast_mw=0.6) for k in (1, 2, 3)],
    )


def seconds(call):
    """Of a second call: the first pays for imports, and for the pages that another job's fork has left shared."""
    call()
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def report(title, job, baseline):
    pairs = [(seconds(job), seconds(baseline)) for _ in range(REPEATS)]
    ratios = [a / b for a, b in pairs]
    top, bottom = (statistics.median(times) for times in zip(*pairs, strict=True))
    spread = f"({min(ratios):.2f} to {max(ratios):.2f})"
    print(f"{title:<44} {statistics.median(ratios):6.2f} {spread:<18} {top:.2f} s / {bottom:.2f} s")


def main():
    w3, w5, small, volt = map(dr.read_study, ("bus141-w3", "bus141-w5", "bus33-w3", "bus33-volt"))
    region, enclose, runopp = partial(partial, dr.region), partial(partial, dr.enclose), optimal_power_flow(w3)
    rows = [
        ("enclose bus141-w3 / runopp", enclose(w3), runopp),
        ("enclose bus141-w5 / runopp", enclose(w5), runopp),
        ("enclose bus141-w3 to 2% / runopp", enclose(w3, gap=0.02), runopp),
        ("enclose, chain of 10,000 / of 250", enclose(chain(10000)), enclose(chain(250))),
    ]
    for backend in ("linopy", "pyomo"):
        rows.append((f"tight bus33-w3, {backend} / direct", region(small, backend=backend), region(small)))
    paper = region(volt, "paper")
    rows.append(("paper bus33-volt, MILP / vertex search", partial(paper, search="milp"), paper))

    for row in rows:
        report(*row)


if __name__ == "__main__":
    main()
