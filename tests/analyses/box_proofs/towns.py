"""Made-up towns: low-voltage streets, each behind its own transformer on one medium-voltage feeder."""

import numpy as np

import dispreg as dr

_ANY_VOLTAGE = "vminpu=0.01 vmaxpu=5 vlowpu=0.001"
_THREE_WIRES = "nphases=3 r1=0.3 x1=0.075 r0=1.1 x0=0.09 c1=0 c0=0"
_FOUR_WIRES = (
    "nphases=4 rmatrix=[0.3|0.05 0.3|0.05 0.05 0.3|0.05 0.05 0.05 0.35] cmatrix=[0|0 0|0 0 0|0 0 0 0] "
    "xmatrix=[0.75|0.68 0.75|0.66 0.68 0.75|0.68 0.66 0.68 0.76]"
)


def town_script(streets, houses, wires=3, mv_km=0.3, mv_amps=400, model=1, seed=0):
    """Each house is on a random phase. Beside every third is a load of OpenDSS's ``model``, which is no customer."""
    random, nodes = np.random.default_rng(seed), ".1.2.3.4"[: 2 * wires]
    neutral = ".4" if wires == 4 else ""
    lines = [
        "set defaultbasefrequency=50",
        "new circuit.town basekv=11 pu=1.03 bus1=m0 mvasc3=250 mvasc1=200",
        f"new linecode.lv units=km {_THREE_WIRES if wires == 3 else _FOUR_WIRES}",
    ]
    for s in range(1, streets + 1):
        lines += [
            f"new line.m{s} bus1=m{s - 1} bus2=m{s} r1=0.16 x1=0.1 r0=0.6 x0=0.3 c1=0 c0=0 length={mv_km} units=km "
            f"normamps={mv_amps}",
            f"new transformer.t{s} buses=[m{s} s{s}_0{nodes}] conns=[delta wye] kvs=[11 0.4] kvas=[400 400] xhl=4 "
            "%loadloss=1",
        ]
        if neutral:
            lines.append(f"new reactor.e{s} phases=1 bus1=s{s}_0.4 bus2=s{s}_0.0 r=1 x=0")
        for h in range(1, houses + 1):
            bus, parent = f"s{s}_{h}", max(h - random.integers(1, 4), 0)
            load = f"phases=1 kv=0.23 pf=0.95 {_ANY_VOLTAGE}"
            lines += [
                f"new line.{bus} bus1=s{s}_{parent}{nodes} bus2={bus}{nodes} linecode=lv units=m normamps=300 "
                f"length={random.uniform(300, 900) / houses:.2f}",
                f"new load.c{s}_{h} bus1={bus}.{random.integers(1, 4)}{neutral} kw=1 {load}",
            ]
            if h % 3 == 0 and model != 1:
                lines.append(f"new load.o{s}_{h} bus1={bus}.{random.integers(1, 4)}{neutral} kw=1 model={model} {load}")
    return "\n".join([*lines, "set voltagebases=[11 0.4]", "calcvoltagebases", ""])


def unbalanced_town(folder, streets, houses, import_mw=0.0, **shape):
    (path := folder / "town.dss").write_text(town_script(streets, houses, **shape))
    customers = dr.Customers(names=["c*"], max_import_mw=import_mw, max_export_mw=0.03)
    return dr.Study(dr.read_network(path), customers=[customers], limits=dr.Limits(min_vm_pu=0.94, max_vm_pu=1.1))


def balanced_town(streets, houses, import_mw=0.015, ring=False, mv_mva=None, seed=0):
    """In p.u. of 1 MVA. With ``ring``, the medium-voltage feeder's end is joined to its start."""
    random, branches, loads = np.random.default_rng(seed), [], []
    for s in range(1, streets + 1):
        branches += [
            dr.Branch(f"m{s - 1}", f"m{s}", 4e-4, 2.5e-4, max_s_mva=mv_mva),
            dr.Branch(f"m{s}", f"s{s}_0", 0.025, 0.1, max_s_mva=0.4),
        ]
        for h in range(1, houses + 1):
            km, parent = random.uniform(0.3, 0.9) / houses, max(h - random.integers(1, 4), 0)
            branches.append(dr.Branch(f"s{s}_{parent}", f"s{s}_{h}", 1.9 * km, 0.47 * km))
            loads.append(dr.Load(f"c{s}_{h}", f"s{s}_{h}", 0.001, 0.0003))
    buses = [dr.Bus("m0"), *(dr.Bus(branch.to_bus) for branch in branches)]
    if ring:
        branches.append(dr.Branch(f"m{streets}", "m0", 8e-4, 5e-4))
    network = dr.Network(buses, branches, [dr.Grid(bus="m0", vm_pu=1.01)], loads=loads, sn_mva=1)
    customers = dr.Customers(names=["*"], max_import_mw=import_mw, max_export_mw=0.03)
    return dr.Study(network, customers=[customers], limits=dr.Limits(min_vm_pu=0.95, max_vm_pu=1.05))
