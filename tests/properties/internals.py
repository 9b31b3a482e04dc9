"""All that the properties take from dispreg's internals, apart from `dispreg.testing`."""

from contextlib import suppress
from dataclasses import dataclass
from unittest import mock

import numpy as np

import dispreg as dr
from dispreg.analyses.regions.formulate import prepare
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.intervals import settle
from dispreg.optim.model.violations import Inspector
from dispreg.optim.projection.certifier import Certifier
from dispreg.optim.projection.distance import Distance
from dispreg.optim.solvers.deadline import Deadline
from dispreg.optim.solvers.programme import INSIDE, ConeAccuracy, Infeasible, Programme
from dispreg.optim.solvers.registry import Engine
from dispreg.proofs.relaxations.base import Context
from dispreg.proofs.relaxations.branch_flow import restriction

__all__ = ["Affine", "Infeasible", "Inspector", "settle"]

LINEAR_EQUATIONS = ("balance_p", "balance_q", "voltage_drop", "setpoint")
BOUNDS_ON_L = {"lower": "branch_flow_tangent", "upper": "branch_flow"}  # blocks of the restriction
NOT_LIMITS = (*LINEAR_EQUATIONS, "branch_flow", "kirchhoff")


def exact_and_context(study):
    feeder, exact = prepare(study)
    return exact, Context(feeder, Engine.choose(), Deadline())


def distance_to(model, name="dw_mw", backend="direct", cone_error=0.0):
    """Measures the distance from values of one block to the model, and separates them from it."""
    accuracy = ConeAccuracy(absolute=cone_error)
    return Distance(model, model.variables[name].columns, Engine.choose(backend), Deadline(), accuracy)


def minimum(model, cost, backend="direct", accuracy=INSIDE):
    programme = Programme(model, Engine.choose(backend), Deadline(), accuracy)
    programme.set_cost(cost)
    return programme.minimise()


@dataclass(frozen=True)
class Intervals:
    """A certified solution of the restriction, over the columns of the exact model.

    The sources share the unknown active losses, the reactive ones, and the opposite of the reactive power that holds
    voltages, in proportion to the three ``weights``.
    """

    exact: dr.Model
    centre: np.ndarray
    spread: np.ndarray
    weights: tuple


def certified_intervals(study, boxed, random, count):
    """Solutions that go far in random directions, with intervals as narrow as the restriction allows."""
    exact, context = exact_and_context(study)
    with_spreads, spreads = restriction.with_spreads, []

    def recording(*arguments, **options):
        spreads.append((found := with_spreads(*arguments, **options))[1])
        return found

    with mock.patch.object(restriction, "with_spreads", recording):
        model = (dr.Inner().apply_to_boxes if boxed else dr.Inner().apply)(exact, context)
    found = []
    for _ in range(count if "spread_l" in model.variables else 0):
        cost = np.zeros(model.size)
        for name, block in model.variables.items():
            if name.startswith("spread_"):
                cost[block.columns] = 10 ** random.uniform(-3, -1, len(block))
        for name, first in (("dw_mw", 0), *((name, len(study.network.grids)) for name in ("p_mw", "q_mvar"))):
            columns = model.variables[name].columns[first:]
            cost[columns] = random.normal(size=len(columns))
        if boxed:
            cost[model.variables["spread_dw_mw"].columns] = -3
        with suppress(Infeasible, dr.SolverError):
            if (values := Certifier(model)(minimum(model, cost / model.scale))) is not None:
                names = ("spread_p_mw", "spread_q_mvar", "spread_opposite")
                none = np.zeros(len(study.sources))
                weights = tuple(model[name].at(values) if name in model.variables else none for name in names)
                found.append(Intervals(exact, values[: exact.size], spreads[-1].at(values), weights))
    return found
