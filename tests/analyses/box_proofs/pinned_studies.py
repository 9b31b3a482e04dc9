"""The studies whose boxes are pinned in pinned_boxes.json. Each is made by a function of a scratch folder."""

import numpy as np

import dispreg as dr
import dispreg_cases
from analyses.box_proofs.opendss_judge import WEAK, OpenDSSJudge
from analyses.box_proofs.towns import balanced_town, unbalanced_town


def _lane(_):
    customers = dr.Customers(names=["house*"], max_import_mw=0.004, max_export_mw=0.015)
    network = dr.read_network(dispreg_cases.FEEDERS["lane"])
    return dr.Study(network, customers=[customers], limits=dr.Limits(min_vm_pu=0.9, max_vm_pu=1.1))


def _every_load_of(feeder, min_vm_pu):
    customers = dr.Customers(names=["*"], max_import_mw=0.3, max_export_mw=1.0)
    network = dr.read_network(dispreg_cases.FEEDERS[feeder])
    return dr.Study(network, customers=[customers], limits=dr.Limits(min_vm_pu=min_vm_pu, max_vm_pu=1.05))


QUICK = {
    "lane": _lane,
    "lane-w2": lambda _: dr.read_study("lane-w2"),
    "bus33-w2": lambda _: dr.read_study("bus33-w2"),
    "bus33, every load": lambda _: _every_load_of("bus33", 0.9),
    "weak four-wire line": lambda folder: OpenDSSJudge(WEAK, folder).study,
    "three-wire street": lambda folder: unbalanced_town(folder, 1, 20),
    "balanced ring of 6 streets": lambda _: balanced_town(6, 25, ring=True),
}
SLOW = {
    "bus141-w5": lambda _: dr.read_study("bus141-w5"),
    "bus69, every load": lambda _: _every_load_of("bus69", 0.9),
    "bus33, down to 0.7 p.u.": lambda _: _every_load_of("bus33", 0.7),
    "four-wire street": lambda folder: unbalanced_town(folder, 1, 30, import_mw=0.002, wires=4, model=5),
    "three-wire street of 55": lambda folder: unbalanced_town(folder, 1, 55),
    "4 three-wire streets": lambda folder: unbalanced_town(folder, 4, 40, mv_km=2),
    "4 four-wire streets": lambda folder: unbalanced_town(folder, 4, 24, import_mw=0.002, wires=4, model=5, mv_km=1),
    "10 balanced streets": lambda _: balanced_town(10, 30, mv_mva=2),
    "10 three-wire streets": lambda folder: unbalanced_town(folder, 10, 55),
}


def merit(box):
    """What the box's rule makes greatest, in MW. For `equal` it is the export and then the import."""
    sides = np.r_[-box.lower, box.upper]
    if box.fairness == "equal":
        return [box.upper.max(), -box.lower.min()]
    if box.fairness == "total":
        return [sides.sum()]
    return [np.exp(np.log(sides[abs(box.capacity).ravel() > 0]).mean())]
