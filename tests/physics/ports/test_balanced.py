import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

import dispreg as dr
from dispreg.physics.ports.build import circuit_of
from dispreg.physics.ports.zbus import solve_cases


def test_a_meshed_network_with_transformers_flows_as_in_pandapower():
    net = pandapower.networks.create_cigre_network_mv(with_der="pv_wind")
    net.switch["closed"] = True
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    circuit = circuit_of(dr.Study(dr.from_pandapower(net)))
    x = solve_cases(circuit, circuit.ports.fixed[:, None])[:, 0]
    assert abs(circuit.voltages.matrix @ x) == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-8)
    assert (circuit.supply @ x).conj() == pytest.approx(net.res_ext_grid.to_numpy() @ [1, 1j], abs=1e-6)
    loading = (abs(circuit.conductors.current @ x) / circuit.conductors.max_current).reshape(2, -1).max(axis=0)
    assert 100 * loading[: len(net.line)] == pytest.approx(net.res_line.loading_percent.to_numpy(), abs=1e-4)
    currents = np.eye(len(circuit.ports))
    assert circuit.transfer(circuit.supply) == pytest.approx(circuit.supply @ circuit.response(currents))
