"""Neutrals, phases and voltage bases follow from the wiring and the ratings, whatever the script calls them."""

import numpy as np
import pytest

import dispreg as dr
from readers.samples import faults
from readers.scripts import SOLVE, assert_reproduces, opendss, read, script

WITH_NEUTRAL, TO_EARTH = ((1, 4), (2, 4), (3, 4)), ((1, 0), (2, 0), (3, 0))


def street(star, start, end, house):
    return (
        f"new transformer.t buses=[b n.1.2.3.{star} conns=[delta wye] kvs=[12.47 0.48] kvas=[300 300]\n"
        f"new line.n phases={start.count('.') + 1} bus1=n.{start} bus2=e.{end} r1=0.03 x1=0.01 r0=0.05 x0=0.04\n"
        f"new load.e bus1=e.{house} phases=1 kv=0.277 kw=20\n"
    )


def unearthed_centre_tap(first, middle, last):
    buses = f"[b.1 e.{first}.{middle} e.{middle}.{last}]"
    house = f"new load.e bus1=e.{first}.{middle} phases=1 kv=0.12 kw=5"
    return f"new transformer.t phases=1 windings=3 buses={buses} kvs=[7.2 0.12 0.12] kvas=[50 50 50]\n{house}"


def bus_of(network, name):
    return network.buses[network.position[name]]


@pytest.mark.parametrize(
    ("more", "pairs", "neutral"),
    [
        (street("10] rneut=0.5", "1.2.3.10", "1.2.3.7", "2.7"), WITH_NEUTRAL, 7),
        (street("5]", "1.2.3.5", "1.2.3.5", "1.5"), WITH_NEUTRAL, 5),
        (street("5]", "5.1.2.3", "1.2.3.4", "2.1"), WITH_NEUTRAL, 1),
        (street("4]", "1.2.4", "1.2.3", "1.3"), ((1, 4), (2, 4)), 3),
        (street("4]", "1.4", "1.2", "1.2"), ((1, 4),), 2),
        (unearthed_centre_tap(1, 2, 3), ((1, 4), (3, 4)), 2),
        (street("0]", "1.0", "1.2", "1.2"), ((1, 4),), 2),
        (street("0]", "0.1.2.3", "1.2.3.4", "4.1"), WITH_NEUTRAL, 1),
        (street("0]", "1.2.3.0.0", "1.2.3.4.5", "1.5"), WITH_NEUTRAL, 5),
        (street("0]", "1.2.3.0", "11.12.13.14", "11.14"), WITH_NEUTRAL, 14),
        (street("4] rneut=0.2", "1.2.3", "1.2.3", "1"), TO_EARTH, 4),
        ("new line.e bus1=b bus2=e\nnew capacitor.c bus1=e bus2=e.4.4.4 kvar=300", TO_EARTH, 4),
        ("new line.e bus1=b bus2=e\nnew transformer.t buses=[e.1.2.3.4 d] conns=[wye delta]", TO_EARTH, 4),
        ("new line.e bus1=b bus2=e\nopen line.e 1 2\nnew reactor.r bus1=e kvar=50", ((1, 0), (3, 0)), 4),
    ],
)
def test_a_unit_lies_between_a_phase_and_the_neutral_that_the_wiring_gives(tmp_path, more, pairs, neutral):
    network = read(path := script(tmp_path, more))
    assert (bus_of(network, "e").pairs(), bus_of(network, "e").number_in_file(4)) == (pairs, neutral)
    assert_reproduces(path.read_text() + SOLVE, network, dr.flow(network))
    study = dr.Study(network, renewables=[dr.Renewable("PV", "e", capacity_mw=1, forecast_mw=0.03, phases=[1])])
    assert_reproduces(dr.to_opendss(path, study, dr.flow(study)), network, dr.flow(study))


@pytest.mark.parametrize("nodes", [(1, 2, 3), (2, 1, 3), (1, 3, 2), (1, 4, 2)])
def test_each_half_of_an_unearthed_centre_tap_is_near_its_rated_voltage(tmp_path, nodes):
    network = read(script(tmp_path, unearthed_centre_tap(*nodes)))
    halves = [pu for name, pu in dr.flow(network).vm_pu.items() if name.startswith("e ")]
    assert halves == pytest.approx([1, 1], abs=0.02)
    assert any(f"e.{nodes[1]} is a neutral" in note for note in network.notes) == (nodes[1] != 4)


def test_a_phase_that_a_delta_feeds_backwards_is_no_neutral(tmp_path):
    unit = "new transformer.t{0} phases=1 buses=[c.{0}.{1} e.{0}.{1}] kvs=[12.47 0.48] %imag=1\n"
    bank = "".join(unit.format(*pair) for pair in ((1, 2), (2, 3), (3, 1)))
    network = read(script(tmp_path, f"new line.c bus1=b bus2=c\nopen line.c 1 2\n{bank}"))
    assert bus_of(network, "e").pairs() == ((1, 2), (2, 3), (3, 1))


def test_the_number_of_the_neutral_changes_no_capacity(tmp_path):
    def capacity(node):
        network = read(script(tmp_path, street("0]", "1.2.3.0", f"1.2.3.{node}", f"1.{node}")))
        return dr.hosting(network, "e", phases=[1]).lower_mw[0]

    assert capacity(9) == pytest.approx(capacity(4), rel=1e-6)


def test_a_rating_holds_for_a_part_within_one_bus(tmp_path):
    more = street("4]", "1.2.3", "1.2.3", "1") + "new line.link phases=1 bus1=n.4 bus2=n.0 r1=0.01 x1=0 normamps="
    with opendss(script(tmp_path, more + "1").read_text() + SOLVE) as circuit:
        circuit.SetActiveElement("line.link")
        amps = circuit.ActiveCktElement.CurrentsMagAng[0]
    above, below = (dr.check(dr.Study(read(script(tmp_path, f"{more}{amps * share}")))) for share in (1.01, 0.99))
    assert above
    assert [conflict.name for conflict in below.conflicts] == ["current on Line.link neutral"]


def test_windings_at_one_bus_keep_their_own_ratings(tmp_path):
    more = "new transformer.t phases=1 windings=3 buses=[b.1 h.1.0 h.0.2] kvs=[7.2 0.12 0.12] kvas=[50 50 10]\n"
    for node, is_safe in ((1, True), (2, False)):
        network = read(script(tmp_path, f"{more}new load.h bus1=h.{node} phases=1 kv=0.12 kw=15"))
        assert bool(dr.check(dr.Study(network))) == is_safe


STEP_DOWN = "new transformer.t buses=[b e] conns=[delta wye] kvs=[12.47 {}]\nnew load.e bus1=e kv={} kw=30\n"
CENTRE_TAP = "new transformer.t phases=1 windings=3 buses=[b.1 e.1.0 e.0.2] kvs=[7.2 0.12 0.12]\n"
HIGH_LEG = CENTRE_TAP + "new transformer.u phases=1 buses=[b.2 e.2.3] kvs=[7.2 0.24]\n"
BACKFED = "new line.c bus1=b bus2=c\nopen line.c 1 2\nnew transformer.t buses=[c d] conns=[delta delta] %imag=1\n"


@pytest.mark.parametrize(
    ("more", "listed", "kv", "said"),
    [
        (STEP_DOWN.format(0.4, 0.4), "7.2 0.23", 0.4, "corrected"),
        (STEP_DOWN.format(0.4, 0.4), "12.47", 0.4, "corrected"),
        (STEP_DOWN.format(0.48, 0.48), "12.47 0.416", 0.48, "corrected"),
        (STEP_DOWN.format(0.44, 0.4), "12.47 0.4", 0.4, "kept"),
        (CENTRE_TAP + "new load.e bus1=e.1.2 phases=1 kv=0.24", "12.47 0.24", 0.2078, "corrected"),
        (HIGH_LEG, "12.47 0.208", 0.24, "high leg"),
        ("new line.e bus1=b bus2=e\nvsource.source.pu=1.05", "12.47 13.2", 12.47, "corrected"),
        (BACKFED + "new line.e phases=1 bus1=c.2 bus2=e.2", "12.47", 12.47, "Missing voltage limits"),
    ],
)
def test_a_base_that_the_ratings_contradict_is_corrected(tmp_path, more, listed, kv, said):
    network = read(script(tmp_path, more, bases=f"set voltagebases=[{listed}]\ncalcv"))
    assert bus_of(network, "e").vn_kv == kv
    assert any(said in note for note in network.notes)


def test_a_winding_that_contradicts_both_the_base_and_the_loads_is_refused_until_confirmed(tmp_path):
    path = script(tmp_path, STEP_DOWN.format(0.277, 0.48))
    path.write_text(path.read_text().replace(" 0.208]", "]"))
    [fault] = faults(read, path)
    assert (fault.element, "0.277 kV" in fault.problem) == ("bus e", True)
    assert bus_of(read(path, voltage_bases_kv=[12.47, 0.48]), "e").vn_kv == 0.48


def test_a_written_script_has_the_corrected_bases(tmp_path):
    path = script(tmp_path, STEP_DOWN.format(0.4, 0.4), bases="set voltagebases=[7.2 0.23]\ncalcv")
    dispatch = dr.flow(study := dr.Study(read(path)))
    with opendss(dr.to_opendss(path, study, dispatch)) as circuit:
        assert np.sort(circuit.AllBusVmagPu) == pytest.approx(sorted(dispatch.vm_pu.values()), abs=1e-6)
