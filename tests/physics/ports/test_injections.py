"""How a change of power is shared among the phases of an element whose phases differ."""

import numpy as np
import pytest

import dispreg as dr
from dispreg.data.phases import PhaseGenerator, PhaseLoad
from dispreg.physics.ports.build import circuit_of
from dispreg.physics.ports.zbus import solve_cases
from dispreg.testing.nodal import Nodal
from relaxations.ports.judges import Phases

UNEVEN = {"pairs": ((1, 0), (2, 0)), "shares": ((0.75, 0.0), (0.25, 1.0))}


def injected(tmp_path, dw, output, element, **entries):
    """At the two phases, once the nodal power flow has agreed on the voltages."""
    loads, generators = ([element], []) if isinstance(element, PhaseLoad) else ([], [element])
    network = Phases(tmp_path).study.network.replace(loads=loads, static_generators=generators)
    study = dr.Study(network, **entries)
    circuit, outputs = circuit_of(study), np.array([0, output])
    power = circuit.ports.with_outputs(outputs) + circuit.ports.unit_power @ np.array(dw)
    voltages = circuit.voltages.matrix @ solve_cases(circuit, power[:, None])[:, 0]
    assert voltages == pytest.approx(Nodal(study).solve(np.array(dw), outputs).voltage, abs=1e-9)
    return power


def test_a_flexible_load_that_is_halved_halves_each_phase(tmp_path):
    flexible = [dr.FlexibleGroup("F", names=["mill"], max_decrease=1)]
    power = injected(tmp_path, [], 0.2 + 0.1j, PhaseLoad("mill", "b", 0.4, 0.2, **UNEVEN), flexible_loads=flexible)
    assert power == pytest.approx([-0.15, -0.05 - 0.1j])


@pytest.mark.parametrize(
    ("power_factor", "expected"), [(0.8, [0.24 + 0.18j, 0.08 + 0.06j]), (None, [0.24, 0.08 + 0.2j])]
)
def test_a_curtailed_generator_has_its_power_factor_on_each_phase_or_keeps_its_mvar(tmp_path, power_factor, expected):
    group = dr.RenewableGroup("sun", names=["roof"], forecast_mw=0.1, power_factor=power_factor, max_curtailment=0.2)
    cut = -0.08 * (1 + 0.75j if power_factor else 1)
    power = injected(tmp_path, [0.3], cut, PhaseGenerator("roof", "b", 0.4, 0.2, **UNEVEN), renewables=[group])
    assert power == pytest.approx(expected)
