"""An option, property or rating of a script is followed as OpenDSS follows it, or named in a note."""

import pytest

import dispreg as dr
from readers.samples import faults
from readers.scripts import BASES, SOLVE, assert_reproduces, opendss, read, script

LOAD = "new load.x bus1=b kv=12.47 kw=500 kvar=200 "


@pytest.mark.parametrize(
    "more",
    [
        LOAD + "\nedit vsource.source frequency=50\nset frequency=50",
        LOAD + "\nnew load.x2 bus1=a\n" + r"batchedit load.^\D+$ kw=100",
        LOAD + "\nbatchedit line.l1 length=1\n~ length=7",
        LOAD + "\n? load.town.kw\n~ kw=7",
        'new load.x bus1=b daily="" kw=700',
        "new load.x 3 b 12.47,, 0.5",
        LOAD + "model=6\nset year=3 %growth=7 loadmult=0.7",
    ],
)
def test_the_script_and_the_one_written_back_mean_what_they_do_in_opendss(tmp_path, more):
    network = read(path := script(tmp_path, more))
    assert_reproduces(path.read_text() + SOLVE, network, dr.flow(network))
    study = dr.Study(network, loads=[dr.LoadGroup("g", names=["town"], max_mw=3)])
    dispatch = dr.flow(study, [0.005])
    assert_reproduces(dr.to_opendss(path, study, dispatch), network, dispatch)


def test_an_open_load_draws_nothing(tmp_path):
    network = read(script(tmp_path, bases=BASES + "open load.town 1"))
    assert_reproduces(script(tmp_path, "disable load.town").read_text() + SOLVE, network, dr.flow(network))


SEASONS = "new xycurve.s npts=2 xarray=[0 100] yarray=[0 2]\nedit line.l2 seasons=3 ratings=[200 150 90]\n"
THICK = "new linecode.thick normamps=400\nnew energymeter.m line.l1\nsolve\n"


@pytest.mark.parametrize(
    ("after", "name", "amps"),
    [
        (SEASONS + "set seasonrating=yes seasonsignal=s hour=60", "Line.l2", 150),
        (THICK + "reconductor line1=l1 line2=l2 linecode=thick", "Line.l2", 400),
        ("edit line.l2 emergamps=500\nset %normal=80", "Line.l2", 400),
        ("new autotrans.t buses=[b c] conns=[s w] kvs=[12.47 4.16] normhkva=2160", "AutoTrans.t", 100),
        ("new reactor.r bus1=b kvar=100 normamps=7", "Reactor.r", 7),
    ],
)
def test_a_rating_is_followed_however_it_is_stated(tmp_path, after, name, amps):
    branches = {branch.name: branch for branch in read(script(tmp_path, bases=BASES + after)).branches}
    assert branches[name].max_i_ka == pytest.approx(amps / 1e3, rel=1e-3)


def test_a_pv_systems_capacity_is_the_most_that_opendss_gets_from_it(tmp_path):
    path = script(tmp_path, "new pvsystem.p bus1=b pmpp=100 kva=120 %pmpp=60 irradiance=0.4")
    with opendss(path.read_text() + "edit pvsystem.p irradiance=1\nsolve") as circuit:
        [most_kw] = (system.kW for system in circuit.PVSystems)
    assert read(path).static_generators[0].capacity_mw == pytest.approx(most_kw / 1e3)


@pytest.mark.parametrize(
    ("more", "said"),
    [
        (LOAD + "vminnorm=0.97", "VminNorm"),
        (LOAD + "model=8 zipv=[0 0 1 0 0 1 0.92]", "cuts off"),
        ("new load.x bus1=b,, kw=700", "empty value on its line is left out: feeder.dss line 8"),
        ("edit line.l2 emergamps=90", "emergency rating"),
        (SEASONS, "Seasonal ratings need SeasonRating"),
        ("new energymeter.m line.l1 kvanormal=900", "kVANormal"),
        ("new pvsystem.p bus1=b balanced=yes", "Balanced=yes"),
        ("new generator.g bus1=b kw=100 vminpu=1.05", "Generator.g off its declared power"),
        ("set emergvminpu=0.8", "EmergVminpu"),
        ("set circuit=test", "not followed: circuit"),
    ],
)
def test_what_is_not_followed_is_named(tmp_path, more, said):
    assert any(said in note for note in read(script(tmp_path, more)).notes)


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ("set defaultbasefrequency=50", "frequency of 60 Hz"),
        ("new storage.s bus1=b state=discharging controlmode=gfm", "forms its own grid"),
        ("set seasonrating=yes seasonsignal=gone", "names no XYCurve"),
        ("new reactor.r bus1=b rmatrix=[1|0 1|0 0 1]", "has rmatrix but no xmatrix"),
    ],
)
def test_a_refusal_names_its_cause(tmp_path, more, said):
    assert said in faults(read, script(tmp_path, more))[0].problem
