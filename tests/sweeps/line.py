"""One resistive line of 0.02 p.u. on 1 MVA, whose limits can be worked out by hand, and families to put on it."""

import os
import threading
import warnings
from dataclasses import dataclass

import numpy as np
import psutil
import scipy.linalg

import dispreg as dr

R_PU = 0.02


def line_study(name="wind", **options):
    network = dr.Network(
        [dr.Bus(1, vn_kv=10), dr.Bus(2, vn_kv=10)],
        [dr.Branch(1, 2, R_PU, 0.0)],
        [dr.Grid(bus=1)],
        loads=[dr.Load("town", 2, 1.0, index=0)],
    )
    wind = dr.Renewable(name, 2, capacity_mw=5.0, forecast_mw=0.5)
    return dr.Study(network, **{"renewables": wind, "limits": dr.Limits(min_vm_pu=0.9, max_vm_pu=1.05)} | options)


def headroom(forecast_mw=0.5, load_mw=1.0, max_vm_pu=1.05):
    """By Ohm's law, bus 2 injects V (V - 1) / R at the voltage V."""
    return max_vm_pu * (max_vm_pu - 1) / R_PU + load_mw - forecast_mw


def quiet_sweep(*arguments, **options):
    with warnings.catch_warnings(action="ignore", category=dr.DispregWarning):
        return dr.sweep(*arguments, **options if "client" in options else {"workers": 0} | options)


def troublemaker():
    """A family that raises at kind 1, ends its process at kind 2, and at kind 3 says how it could use the cores.

    It is local, so workers receive it by value.
    """

    def use_of_cores(study):
        forks = []
        os.register_at_fork(before=lambda: forks.append(1))
        scipy.linalg.lu(np.ones((300, 300)) @ np.eye(300))
        assert len(dr.enclose(study.replace(constraints=()), gap=0, max_cells=2).outer.parts) == 2
        return f"{len(forks)} forks, {psutil.Process().num_threads() - threading.active_count()} native threads"

    @dataclass(frozen=True)
    class Trouble(dr.ConstraintFamily):
        kind: float = 0.0
        name: str = "trouble"

        def add_to(self, model, feeder):
            if self.kind == 1:
                raise ZeroDivisionError("as planned")
            if self.kind == 2:
                os._exit(9)
            if self.kind == 3:
                raise RuntimeError(use_of_cores(feeder.study))
            return model

    return Trouble()


def study_at(study, values):
    """The study of a sweep's only step, which has these values."""
    return quiet_sweep(study, {name: [value] for name, value in values.items()}, ranges=False).dispreg.study(study)
