"""The interface of a formulation's equations: the study as arrays, constraint families and a power flow."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from dispreg.base.arrays import Matrix, Vector
from dispreg.data.study import Study
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.model import Model

LAW_PLANES = "law_planes"  # the rows around the voltage laws that a model cannot hold exactly


class Feeder(ABC):
    """A study as arrays, in MW and Mvar. A *source* is a substation or a control; ``dw`` is a unit's deviation."""

    typical_mva: float  # the size of the study's powers, to which tolerances are relative
    carried_mw: Vector  # the width of each unit's range, cut to an estimate of what the network can carry

    def __init__(self, study: Study, equations: Equations) -> None:
        self.study = study = study.operated
        self.equations = equations
        self.sources, self.substations = study.sources, len(study.network.grids)
        self.units = study.units
        self.forecast = np.array([axis.forecast_mw for axis in study.axes], dtype=float)
        self.dw_lower = np.array([axis.min_mw for axis in study.axes], dtype=float) - self.forecast
        self.dw_upper = np.array([axis.max_mw for axis in study.axes], dtype=float) - self.forecast

    def of_sources(self, attribute: str) -> Vector:
        """One field of every substation and generator, with NaN for None."""
        return np.array([getattr(source, attribute) for source in self.sources], dtype=float)

    @property
    def injection(self) -> Vector:
        """For each unit, the MW that a deviation of 1 MW puts into the network."""
        return np.array([sum(share.p for share in axis.shares) for axis in self.study.axes], dtype=float)

    @property
    def holds_voltage(self) -> NDArray[np.bool_]:
        """For each source, whether it is a voltage-controlled generator away from a substation's bus (a PV bus)."""
        position, roots = self.study.network.position, self.study.network.roots
        return np.array([one.vm_pu is not None and position[one.bus] not in roots for one in self.sources], dtype=bool)

    @abstractmethod
    def flow_factors(self) -> tuple[Matrix, Vector]:
        """Distribution factors (flow per MW of each unit), a distinct row each, and the impedance that each flow meets.

        They only steer searches and the splitting of cells. No proof rests on them.
        """


class ConstraintFamily(ABC):
    """A named group of constraints. In a study, one that has the name of a built-in family replaces it."""

    name: str

    @abstractmethod
    def add_to(self, model: Model, feeder: Any) -> Model:
        """The model with this family's rows or cones. ``feeder`` is the study as its formulation's arrays."""


@dataclass(frozen=True)
class Readings:
    """What meters would show at a power flow: voltages, total load and loss. Min and max skip auxiliary buses."""

    vm_pu: Mapping[int | str, float]
    load: complex
    loss_mw: float
    min_vm_pu: float
    max_vm_pu: float


class PowerFlow(ABC):
    """Solves the power flow equations in ``model``, which has no limits. A *point* has a value for each variable."""

    feeder: Feeder
    model: Model

    @abstractmethod
    def flat(self, point: Vector) -> Vector:
        """The point with a flat start for its voltages and flows. Its deviations and outputs stay."""

    @abstractmethod
    def solve(
        self,
        start: Vector,
        p_weights: Vector | None = None,
        q_weights: Vector | None = None,
        control_weights: Vector | None = None,
    ) -> Vector | None:
        """The power flow that is reached from ``start``, or None if the iteration fails.

        The slack is distributed: sources share the active and reactive imbalance by ``p_weights`` and ``q_weights``,
        and offset the Mvar of PV buses by ``control_weights``. With no weights, the substation is the slack.
        """

    @abstractmethod
    def readings(self, point: Vector) -> Readings: ...

    def scheduled(self, dw: Vector | float = 0.0) -> Vector:
        """A starting point with each generator at its stated output, or else as near zero as its capacity allows."""
        point = self.flat(np.zeros(self.model.size))
        point[self.model.variables["dw_mw"].columns] = dw
        for name in ("p_mw", "q_mvar"):
            stated, low, high = (self.feeder.of_sources(prefix + name) for prefix in ("", "min_", "max_"))
            point[self.model.variables[name].columns] = np.where(np.isnan(stated), np.clip(0, low, high), stated)
        return point


class Equations(ABC):
    """The exact model in one set of variables: "dw_mw", "p_mw" and "q_mvar", and then its own ``states``."""

    states: ClassVar[tuple[str, ...]]  # the variables that a power flow determines
    squares: ClassVar[tuple[str, ...]] = ()  # squared quantities, which a linearisation may take below zero
    keeps_states: ClassVar[bool] = True  # False if the default relaxations eliminate the states
    physics: ClassVar[tuple[ConstraintFamily, ...]]
    limits: ClassVar[tuple[ConstraintFamily, ...]]

    @abstractmethod
    def feeder(self, study: Study) -> Feeder:
        """Raises InputError for a study that these equations cannot describe."""

    @abstractmethod
    def variables(self, feeder: Any) -> Model: ...

    @abstractmethod
    def power_flow(self, feeder: Any) -> PowerFlow: ...

    def with_implied_bounds(self, model: Model, feeder: Any) -> Model:
        """The model with bounds that follow from the built-in equations with no solve, such as Kirchhoff's."""
        return model

    def law_tangents(self, model: Model, feeder: Any, point: Vector) -> Affine:
        """The voltage laws that the model cannot hold exactly, to first order at a point. Each is 0 where it is met."""
        return Affine.of([])


def controls(feeder: Feeder) -> Model:
    """The variables of every formulation: units' deviations, within capacity (the paper's (7)), and outputs."""
    mva, sources = feeder.typical_mva, [source.name for source in feeder.sources]
    return (
        Model()
        .with_variables("dw_mw", feeder.units, feeder.dw_lower, feeder.dw_upper, dim="unit", scale=mva)
        .with_variables("p_mw", sources, dim="generator", scale=mva)
        .with_variables("q_mvar", sources, dim="generator", scale=mva)
    )
