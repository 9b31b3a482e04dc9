"""The calls whose intervals pinned_intervals.json holds, as release 0.2.0 gave them."""

import pandapower.networks

import dispreg as dr
import dispreg_cases


def bundled(name):
    return dr.read_network(dispreg_cases.FEEDERS[name])


def cigre(meshed):
    net = pandapower.networks.create_cigre_network_mv(with_der="pv_wind")
    net.switch["closed"] |= meshed
    net.load["scaling"] = 0.7
    return dr.from_pandapower(net)


CALLS = {
    "bus33": lambda: dr.hosting(bundled("bus33"), min_vm_pu=0.9, max_vm_pu=1.05),
    "bus33, load": lambda: dr.hosting(bundled("bus33"), direction="load", power_factor=0.9, min_vm_pu=0.8),
    "bus69, absorbing": lambda: dr.hosting(
        bundled("bus69"), range(20, 70, 4), power_factor=0.95, absorbs=True, min_vm_pu=0.9, max_vm_pu=1.05
    ),
    "lane": lambda: dr.hosting(bundled("lane")),
    "lane, load": lambda: dr.hosting(bundled("lane"), direction="load"),
    "cigre": lambda: dr.hosting(cigre(False), min_vm_pu=0.95, max_vm_pu=1.05),
    "cigre, meshed": lambda: dr.hosting(cigre(True), direction="load", min_vm_pu=0.95, max_vm_pu=1.05),
}
