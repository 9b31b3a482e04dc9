import numpy as np

import dispreg as dr
from dispreg.sweeps.plan import plan
from readers.samples import faults, saved
from readers.scripts import SOLVE, assert_reproduces, read, script

SHAPES = """
new loadshape.home npts=4 interval=1 mult=(file=Shapes\\home.csv)
new loadshape.mill npts=2 interval=1 mult=[300 500] qmult=[10 90] useactual=yes
new loadshape.sun npts=3 interval=0 hour=[1 2.5 4] mult=[0.2 1 0.4]
edit load.town daily=home
edit load.farm daily=mill
new load.pump bus1=a kw=50 daily=home status=fixed
new pvsystem.town bus1=b kva=400 pmpp=500 pf=0.98 daily=sun
new generator.engine bus1=a kw=100 kvar=20 daily=home
"""


def hours_of(times):
    return (np.asarray(times) - np.datetime64("2001-01-01")) / np.timedelta64(1, "h")


def test_each_step_is_what_opendss_solves_at_that_hour(tmp_path):
    (tmp_path / "shapes").mkdir()
    values = saved(tmp_path / "shapes", "0.5\n0.8\n1.3\n0.9\n", "HOME.csv")
    path = script(tmp_path, SHAPES)
    steps = plan(dr.Study(network := read(path)), path)
    hours = hours_of(steps.coords["step"]).tolist()
    assert hours == [1, 2, 2.5, 3, 4]
    assert np.isnan(steps.seconds).all()  # The sun's shape is interpolated.
    for step, hour in enumerate(hours):
        text = path.read_text().replace("Shapes\\home.csv", f'"{values}"') + SOLVE
        text += f"set mode=daily number=1 stepsize=1s hour=0 sec={hour * 3600 - 1}\nsolve"
        assert_reproduces(text, network, dr.flow(steps.study(step)))


def test_a_script_with_no_shape_is_refused(tmp_path):
    study = dr.Study(read(path := script(tmp_path)))
    assert "a duty shape" in faults(lambda: plan(study, path, sheet="duty"))[0].problem
