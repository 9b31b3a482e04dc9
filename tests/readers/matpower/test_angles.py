import math

import pytest

import dispreg as dr
from readers.samples import read_case


@pytest.mark.parametrize(("angle", "shift"), [(-3, 0), (0, -3), (-1, -2)])
def test_two_reference_buses_exchange_power_by_their_angles_and_the_phase_shift(tmp_path, angle, shift):
    bus = f"1 3 0 0 0 0 1 1 0 10 1 1 1; 2 3 0 0 0 0 1 1 {angle} 10 1 1 1;"
    gen = "1 0 0 9 -9 1 100 1 9 -9; 2 0 0 9 -9 1 100 1 9 -9;"
    network = read_case(tmp_path, bus=bus, gen=gen, branch=f"1 2 0 0.1 0 0 0 0 0 {shift} 1 -360 360;")
    assert dr.flow(network).p_mw["grid 1"] == pytest.approx(10 * math.sin(math.radians(3)) / 0.1)
