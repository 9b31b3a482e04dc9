import numpy as np
import pytest

import dispreg as dr
from dispreg.workflows.sweeps.plan import plan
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


DAY = "new loadshape.s npts=4 interval=1 mult=[0.2 0.5 1 0.7]\n"
X = "x bus1=b kv=12.47"
FOLLOWERS = {
    "fixed reactive power": f"new load.{X} kw=500 kvar=200 model=7 daily=s",
    "generator with fixed reactive power": f"new generator.{X} kw=500 kvar=200 model=4 daily=s",
    "generator with no yearly shape": f"new generator.{X} kw=500 daily=s\nnew loadshape.y like=s\nload.town.yearly=y",
    "actual values": f"edit loadshape.s mult=[100 300 500 200] useactual=yes\nnew load.{X} daily=s kw=500 kvar=200",
    "exempt from the multiplier": f"new load.{X} kw=500 status=exempt daily=s\nset loadmult=0.5 year=3",
    "one phase": "new load.x bus1=b.1.2 phases=1 conn=delta kv=12.47 kw=500 model=2 daily=s",
    "temperature": f"""new tshape.t npts=2 interval=2 temp=[20 60]\nnew xycurve.pt npts=2 xarray=[25 75] yarray=[1 0.7]
        new pvsystem.{X} pmpp=500 kva=500 p-tcurve=pt daily=s tdaily=t""",
    "storage that runs empty": f"new storage.{X} kwrated=500 kva=500 kwhrated=900 dispmode=follow daily=s",
    "source": "edit loadshape.s mult=[1 0.98 1.01 0.99]\nedit vsource.source daily=s",
    "other intervals": f"new loadshape.q npts=3 minterval=40 mult=[1 2 3]\nnew load.{X} daily=q\nload.town.daily=s",
    "held from each point": f"edit loadshape.s interpolation=edge\nnew load.{X} kw=500 daily=s",
    "dispatched by the load": f"new generator.{X} kw=500 dispvalue=0.62 daily=s",
}


@pytest.mark.parametrize("follower", FOLLOWERS)
def test_a_step_has_the_powers_of_opendss_throughout_its_interval(tmp_path, follower):
    network = read(path := script(tmp_path, DAY + FOLLOWERS[follower]))
    steps, mode = plan(dr.Study(network), path), "yearly" if "yearly" in follower else "daily"
    starts = 3600 * hours_of(steps.coords["step"]) - steps.lead_seconds
    assert starts[1:] == pytest.approx(starts[:-1] + steps.seconds[:-1])
    text = f"{path.read_text()}{SOLVE}set mode={mode} number=1\n"
    for step, (start, seconds) in enumerate(list(zip(starts, steps.seconds, strict=True))[:6]):
        flow = dr.flow(steps.study(step))
        if "storage" in follower:
            assert_reproduces(f"{text}set stepsize=1h number={step + 1}\nsolve", network, flow)
            continue
        for time in (start + 2, start + seconds - 2):
            assert_reproduces(f"{text}set stepsize=1s sec={time - 1}\nsolve", network, flow)


def test_chosen_steps_have_the_charge_that_the_earlier_ones_leave(tmp_path):
    study = dr.Study(read(path := script(tmp_path, DAY + FOLLOWERS["storage that runs empty"])))
    [last] = plan(study, path, start="2001-01-01 04:00").values
    assert last.tolist() == plan(study, path).values[-1].tolist() and last[0] < 0


def test_a_schedule_starts_each_row_when_opendss_takes_up_its_powers(tmp_path):
    network = read(path := script(tmp_path, DAY + "edit load.town daily=s", "Master.txt"))
    study = dr.Study(network, customers=dr.Customers(names=["farm"], max_import_mw=0.1, max_export_mw=0.1))
    steps = dr.sweep(study, path, end="2001-01-01 02:00", workers=0)
    assert hours_of(steps.step).tolist() == [1, 2]
    schedule = steps.dispreg.schedule()
    assert (hours_of(schedule.start).tolist(), schedule.duration_s.values.tolist()) == ([0.5, 1.5], [3600, 3600])
