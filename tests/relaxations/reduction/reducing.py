"""Reductions that go much further than the defaults, and a feeder whose limits bind where it is reduced."""

from contextlib import ExitStack, contextmanager
from unittest import mock

import dispreg as dr
from dispreg.analyses.regions.formulate import prepare
from dispreg.optim.solvers.deadline import Deadline
from dispreg.optim.solvers.registry import Engine
from dispreg.proofs.relaxations.base import Context
from dispreg.proofs.relaxations.reduction import inner, outer, reduced_model
from dispreg.proofs.relaxations.reduction.selection import Budget

RECKLESS = Budget(100, 100, 100)  # every branch is a band around one plane
BOLD = Budget(0.5, 100, 100)  # those that vary most are differences


@contextmanager
def reducing(budget):
    """Even the smallest feeder is reduced, within this budget."""
    with ExitStack() as stack:
        stack.enter_context(mock.patch.object(reduced_model, "_FEWEST", 1))
        stack.enter_context(mock.patch.multiple(outer, COARSE=budget, FINE=budget))
        stack.enter_context(mock.patch.multiple(inner, COARSE=budget, INSIDE=budget))
        yield


def whole():
    return mock.patch.object(dr.BranchFlowModel, "reduced", lambda _, relaxation: relaxation)


def exact_and_context(study):
    feeder, exact = prepare(study)
    return exact, Context(feeder, Engine.choose(), Deadline())


def reduced(study, side):
    exact, context = exact_and_context(study)
    formulation = dr.BranchFlowModel()
    return formulation.reduced(getattr(formulation, side)).apply(exact, context)


def comb(length=16, buses=None, branches=None, **more):
    """A main line 0 to ``length`` with a tap and a series capacitor, and a passive lateral 101 to 106 off bus 10.

    ``buses`` and ``branches`` give the limits of some, by the bus at the far end.
    """
    feeds = {bus: bus - 1 for bus in (*range(1, length + 1), *range(102, 107))} | {101: 10}
    special = {3: {"tap": 0.99}, 7: {"x_pu": -0.02 / length}, 103: {"b_pu": 0.02}}
    values = {bus: {"r_pu": 0.04 / length, "x_pu": 0.03 / length, **special.get(bus, {})} for bus in feeds}
    network = dr.Network(
        [dr.Bus(bus, vn_kv=10, shunt_mvar=-0.05 * (bus == 5), **(buses or {}).get(bus, {})) for bus in (0, *feeds)],
        [dr.Branch(up, bus, **values[bus], **(branches or {}).get(bus, {})) for bus, up in feeds.items()],
        [dr.Grid(bus=0)],
        loads=[
            dr.Load(f"load {bus}", bus, *((0.1, 0.03) if bus > 100 else (0.3 / length, 0.1 / length))) for bus in feeds
        ],
        sn_mva=1,
    )
    units = [dr.Renewable(f"W{bus}", bus, capacity_mw=2, forecast_mw=0.5) for bus in (length - 3, length)]
    return dr.Study(network, renewables=units, **more)
