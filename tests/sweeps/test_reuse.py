"""A stored step is reused exactly when nothing that it depends on has changed."""

import sys
import threading
from types import ModuleType

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dispreg as dr
from dispreg.optim.solvers import registry
from dispreg.optim.solvers.registry import backend
from dispreg.proofs.formulations.branch_flow import BranchFlowModel
from dispreg.workflows.sweeps import identity, pools
from dispreg.workflows.sweeps.identity import step_key
from dispreg_direct import DirectBackend
from sweeps.line import headroom, line_study, quiet_sweep

OWN_CODE = """
import functools
from dataclasses import dataclass

import numpy as np

import dispreg as dr

CAP = 1.0

@functools.cache
def margin():
    return 0.1

class Base(dr.ConstraintFamily):
    @classmethod
    def usual(cls):
        return 2.0

    @property
    def factor(self):
        return self.usual()

class Cap(Base):
    name = "cap"

    def __init__(self):
        self.table = np.zeros(5000)
        self.table[2500] = 3.0
        self.rule = lambda mw: mw * 4.0
        self.tags = {"a", "b"}

    def add_to(self, model, feeder):
        return model.with_rows("cap", self.factor * model["dw_mw"] <= CAP - margin())

@dataclass(frozen=True)
class Mine(dr.Relaxation):
    rounds: int = 5

    def apply(self, model, context):
        return dr.SOC().apply(model, context)
"""


def own_objects(code):
    module = ModuleType("__main__")
    exec(code, vars(module))
    return line_study(constraints=module.Cap()), module.Mine()


def test_equal_code_has_one_key():
    key = step_key(*own_objects(OWN_CODE))
    assert key and key == step_key(*own_objects("# moved down a line\n" + OWN_CODE))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("CAP = 1.0", "CAP = 1.5"),
        ("return 0.1", "return 0.2"),
        ("return 2.0", "return 2.5"),
        ("= 3.0", "= 3.5"),
        ("* 4.0", "* 4.5"),
        ("<= CAP", ">= CAP"),
        ("dr.SOC()", "dr.ConvexHull()"),
        ("int = 5", "int = 6"),
    ],
)
def test_any_change_to_own_code_changes_the_key(old, new):
    assert step_key(*own_objects(OWN_CODE.replace(old, new))) not in (None, step_key(*own_objects(OWN_CODE)))


def test_a_module_that_own_code_imports_counts_too(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    keys = set()
    for value in ("1", "20"):
        (tmp_path / "own_settings.py").write_text(f"def cap():\n    return {value}")
        code = OWN_CODE.replace("return 0.1", "from own_settings import cap; return cap()")
        keys.add(step_key(*own_objects(code)))
        del sys.modules["own_settings"]
    assert len(keys - {None}) == 2


def test_an_own_formulation_counts_by_its_attributes_and_code():
    def key(refinements=0, rounds=1):
        module = ModuleType("__main__")
        module.Base = BranchFlowModel
        exec(f"class Own(Base):\n    refinements = {refinements}", vars(module))
        own = module.Own()
        own.rounds = rounds
        return step_key(line_study(formulation=own), None)

    assert key() == key() and len({key(), key(refinements=1), key(rounds=2), step_key(line_study(), None), None}) == 5


def test_a_stored_step_belongs_to_its_study_and_parameters(tmp_path):
    def reused(study, name):
        return quiet_sweep(study, {name: [0.8]}, relaxation="inner", out=tmp_path / "one.nc").reused.item()

    study, stricter = line_study(), line_study(limits=dr.Limits(max_vm_pu=1.03))
    runs = [(study, "town.p_mw"), (study, "wind.forecast_mw"), (stricter, "town.p_mw"), (line_study(), "town.p_mw")]
    assert [reused(*run) for run in runs] == [False, False, False, True]


def test_steps_with_the_same_inputs_are_computed_once(monkeypatch):
    computed, run_task, lines = [], pools.run_task, []
    monkeypatch.setattr(pools, "run_task", lambda task: computed.append(task) or run_task(task))
    forecasts = np.array([0, 1.5, 0, 9, 0, 9])
    data = quiet_sweep(line_study(), pd.DataFrame({"wind.forecast_mw": forecasts}), progress=lines.append)
    assert len(computed) == 2 and lines[-1] == "6 of 6 steps done, 2 failed"
    assert data.upper.values.ravel() == pytest.approx(
        np.where(forecasts < 5, headroom(forecasts), np.nan), abs=0.05, nan_ok=True
    )
    assert data.seconds[[2, 4]].values.tolist() == [0, 0] and not data.reused.any()

    one, other = line_study(), line_study(limits=dr.Limits(max_vm_pu=1.03))
    data = quiet_sweep([one, other, one], relaxation="inner")
    assert len(computed) == 4
    assert data.upper.values.ravel() == pytest.approx(headroom(max_vm_pu=np.array([1.05, 1.03, 1.05])), abs=0.05)


def test_a_step_from_other_code_is_not_stored(tmp_path, monkeypatch):
    monkeypatch.setattr(identity, "_release", lambda: ("99.0", ""))
    with pytest.warns(dr.DispregWarning, match="a worker runs other code"):
        data = dr.sweep([line_study()], relaxation="inner", workers=1, out=tmp_path / "one.nc")
    assert data.status.item() == "converged" and not list((tmp_path / "one.steps").iterdir())


def test_options_and_the_release_are_inputs_too(tmp_path, monkeypatch):
    def reused(**options):
        options = {"relaxation": "inner", "out": tmp_path / "one.nc"} | options
        return quiet_sweep([line_study()], **options).reused.item()

    assert [reused(), reused(), reused(tol=0.01), reused(weights=[2]), reused()] == [False, True, False, False, True]
    monkeypatch.setattr(identity, "_release", lambda: ("99.0", ""))
    assert not reused()


def test_a_solvers_options_are_inputs_too(tmp_path):
    def run(seed):
        chosen = backend("direct", {"highs": {"random_seed": seed}})
        return quiet_sweep([line_study()], relaxation="inner", backend=chosen, out=tmp_path / "one.nc")

    runs = [run(seed) for seed in (1, 2, 1)]
    assert [data.reused.item() for data in runs] == [False, False, True]
    assert runs[1].attrs["solver_options"] == '["random_seed"]'


def test_the_code_of_a_backend_that_is_given_by_name_counts_too(tmp_path, monkeypatch):
    def reused(edition):
        module = ModuleType("__main__")
        module.Base = DirectBackend
        exec(f"class Own(Base):\n    edition = {edition}", vars(module))
        monkeypatch.setattr(registry, "find_backend", lambda _: module.Own())
        return quiet_sweep([line_study()], relaxation="inner", backend="own", out=tmp_path / "one.nc").reused.item()

    assert [reused(1), reused(2), reused(1)] == [False, False, True]


def test_only_changed_and_damaged_steps_are_computed_again(tmp_path):
    out, folder = tmp_path / "day.nc", tmp_path / "day.steps"
    folder.mkdir()
    (folder / "notes.json").write_text("mine")
    first = quiet_sweep(line_study(), {"town.p_mw": [1.0]}, out=out)
    (stored,) = folder.glob("step-*.json")

    second = quiet_sweep(line_study(), {"town.p_mw": [0.5, 1.0]}, out=out)
    assert second.reused.values.tolist() == [False, True]
    xr.testing.assert_identical(first.drop_vars("reused"), second.drop_vars("reused").sel({"town.p_mw": [1.0]}))

    stored.write_text(stored.read_text().replace('"upper": [', '"upper": [1'))
    third = quiet_sweep(line_study(), {"town.p_mw": [0.5, 1.0]}, out=out)
    assert third.reused.values.tolist() == [True, False] and np.array_equal(third.upper, second.upper)
    assert (folder / "notes.json").read_text() == "mine"


def test_what_cannot_be_described_is_never_reused(tmp_path):
    study, _ = own_objects(OWN_CODE)
    study.constraints[0].lock = threading.Lock()
    with pytest.warns(dr.DispregWarning, match="cannot be resumed"):
        assert dr.sweep([study], workers=0, out=tmp_path / "day.nc").status.item() == "converged"
    assert not list((tmp_path / "day.steps").iterdir())
    with pytest.raises(dr.InputError, match=r"cannot be sent to another process.*workers=0"):
        dr.sweep([study])
