"""Customers' limits beside pandapower's runopp and OpenDSS's power flow, as ratios of CPU time in one run."""

import argparse
import multiprocessing
import resource
import statistics
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import dispreg as dr
from dispreg.analyses.fairness import RULES

LIMITS = dr.Limits(min_vm_pu=0.95, max_vm_pu=1.05)
EVERYONE = dr.Customers(names=["*"], max_import_mw=0.015, max_export_mw=0.03)


def seconds(call):
    start = time.process_time()
    call()
    return time.process_time() - start


def report(title, target, job, baseline, repeats):
    pairs = [(seconds(job), seconds(baseline)) for _ in range(repeats)]
    ratio = statistics.median(a / b for a, b in pairs)
    top, bottom = (statistics.median(times) for times in zip(*pairs, strict=True))
    print(f"{title:<52}{ratio:7.2f}  target {target:<6} {top:.2f} s / {bottom:.2f} s", flush=True)


def kerber(repeats):
    import pandapower as pp
    import pandapower.networks

    net = pandapower.networks.create_kerber_vorstadtnetz_kabel_1()
    study = dr.Study(dr.from_pandapower(net), customers=[EVERYONE], limits=LIMITS)
    box = dr.limits(study, fairness="equal")

    def is_safe(mw):
        net.load["p_mw"] = -mw
        pp.runpp(net, numba=False)
        loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
        return loading <= 100 and net.res_bus.vm_pu.between(0.95, 1.05).all()

    for name, found in (("export", box.upper[0]), ("import", box.lower[0])):
        low, high = 0.0, 2 * found
        for _ in range(14):
            low, high = (middle, high) if is_safe(middle := (low + high) / 2) else (low, middle)
        print(f"{f'equal {name} / the best by runpp':<52}{found / low:7.4f}  target >= 0.99")
    # The optimal power flow finds the greatest total export, which is one corner of one box.
    net.load["p_mw"] = 0.0
    pp.create_sgens(
        net, net.load.bus, 0.0, min_p_mw=0.0, max_p_mw=0.03, min_q_mvar=0.0, max_q_mvar=0.0, controllable=True
    )
    pp.create_poly_cost(net, 0, "ext_grid", 1)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.95, 1.05
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
    runopp = partial(pp.runopp, net, numba=False, calculate_voltage_angles=False)
    runopp()
    for rule in RULES:
        job = partial(dr.limits, study, fairness=rule)
        report(f"{len(study.units)} customers, {rule} / runopp", "<= 2", job, runopp, repeats)


def european(master, repeats):
    from dss import DSS

    limits = dr.Limits(min_vm_pu=0.94, max_vm_pu=1.1, max_i_ka=np.inf, max_s_mva=np.inf)
    study = dr.Study(dr.read_network(master), customers=[EVERYONE.replace(max_import_mw=0)], limits=limits)
    engine, random = DSS.NewContext(), np.random.default_rng(0)
    engine.Text.Commands(f'redirect "{master.resolve()}"\nset mode=snapshot\nbatchedit load..* vminpu=0.5 vmaxpu=1.5')
    circuit = engine.ActiveCircuit

    def corners():
        """Only the solves count, and not the setting of the loads."""
        for _ in range(2000):
            for load in circuit.Loads:
                load.kW = -1.7 * random.integers(2)
            yield seconds(circuit.Solution.Solve)

    solves = sum(corners())
    own = statistics.median(seconds(partial(dr.limits, study, fairness="equal")) for _ in range(repeats))
    title = f"{len(study.units)} customers, equal / 2,000 OpenDSS solves"
    print(f"{title:<52}{own / solves:7.2f}  target <= 1   {own:.2f} s / {solves:.2f} s", flush=True)


def large(path, rule):
    limits, grid = LIMITS.replace(min_vm_pu=0.9), dr.Grid(min_p_mw=-100)
    study = dr.Study(dr.read_network(path), customers=[EVERYONE], limits=limits, grid=grid)
    taken = seconds(partial(dr.limits, study, fairness=rule))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"{f'{len(study.units)} customers, {rule}, peak MB':<52}{megabytes:7.0f}  target <= 1024 {taken:.0f} s",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--european", type=Path, help="Master.dss of the IEEE European low-voltage feeder")
    parser.add_argument("--case1197", type=Path, help="MATPOWER's case1197.m")
    args = parser.parse_args()
    warnings.simplefilter("ignore", dr.DispregWarning)
    for rule in RULES if args.case1197 else ():
        process = multiprocessing.get_context("spawn").Process(target=large, args=(args.case1197, rule))
        process.start()
        process.join()
    kerber(args.repeats)
    if args.european:
        european(args.european, args.repeats)


if __name__ == "__main__":
    main()
