"""All that the outer side may assume, and only on an unbalanced network whose study is not strict.

Each assumption sets aside second solutions of the power flow. Each is widened, or refused, where it would also set
aside the solution that continues from the forecast's.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from dispreg.base.arrays import Box, Complex, Vector
from dispreg.base.notes import Assumption
from dispreg.physics.ports.feeder import PortFeeder
from dispreg.physics.ports.port_limits import ASSUMED_BAND, port_limits
from dispreg.proofs.relaxations.ports.continuation import Continuation, traced_voltages
from dispreg.proofs.relaxations.ports.expansion import Expansion

_LEAST_DEGREES = 30
_SPARE_DEGREES = 15  # beyond the widest angle that a path meets, for those between its steps and between the paths
_HELD_DEGREES = 45  # on one line at 1 p.u., the power flow with a fixed reactive power collapses at 60°
_NEAR_LIMITS = 1.1  # a step of a path counts if no voltage is beyond its limit by more than this factor
_SHORT_CIRCUIT_POWERS = 4  # on one line, the ordinary power flow has |s| < |u|² / |z|, and the band has |u| <= 2 |w|
_CLAIM = "What is called infeasible has no dispatch"

ORDINARY = Assumption(
    f"A second solution of the power flow could not be ruled out. {_CLAIM} with the ordinary solution, the one that "
    "continues from the forecast's.",
    "ordinary_solution",
    brief="the power flow that continues from the forecast's",
)
BOUNDED_OUTPUT = Assumption(
    f"A generator has an unlimited range. {_CLAIM} at which it stays below {_SHORT_CIRCUIT_POWERS} times the "
    "short-circuit power of its bus.",
    "generator_range",
    short_circuit_powers=_SHORT_CIRCUIT_POWERS,
    brief=f"generators below {_SHORT_CIRCUIT_POWERS} times the short-circuit power",
)


class Assumptions:
    """Unless ``traced``, they ignore the continued power flow. That is quicker, and serves only to propose boxes."""

    def __init__(self, feeder: PortFeeder, traced: bool = True) -> None:
        self._feeder, self.traced = feeder, traced

    @classmethod
    def allowed(cls, feeder: PortFeeder) -> Assumptions | None:
        return None if feeder.study.strict or feeder.study.network.is_balanced else cls(feeder)

    def voltage_band(self, known: Box, to_hold: Box | None = None) -> tuple[Box, tuple[Assumption, ...]]:
        """Magnitudes for the ports that have no ``known`` bound.

        The band is wide enough for the magnitudes ``to_hold``, by default all that the continued power flow has.
        """
        (low, high), unloaded = known, abs(self._feeder.unloaded)
        unlimited = (low <= 0) | np.isinf(high)
        if not unlimited.any():
            return known, ()
        shares = np.array(to_hold or abs(self._near_limits)) / unloaded
        least = min(ASSUMED_BAND[0], _round_down(0.8 * shares[:, low <= 0].min(initial=1)))
        most = max(ASSUMED_BAND[1], math.ceil(1.2 * shares[:, unlimited].max(initial=1)))
        band = "half and twice" if (least, most) == ASSUMED_BAND else f"{least:g} and {most:g} times"
        note = Assumption(
            f"Some loads or units have no voltage limit across them. {_CLAIM} at which their voltages are between "
            f"{band} those at no load.",
            "voltage_band",
            least=least,
            most=most,
            brief=f"voltages with no limit between {band} those at no load",
        )
        low = np.where(low > 0, low, np.minimum(least * unloaded, high))
        return (low, np.where(unlimited, np.clip(most * unloaded, low, high), high)), (note,)

    def sectors(self) -> tuple[Vector, Vector, Assumption]:
        """Each port's middle angle, and how far its voltage may turn from that, in radians."""
        half_turn = np.angle(self._continuation.forecast_voltages / self._feeder.unloaded) / 2
        middle = np.angle(self._feeder.unloaded) + half_turn
        beyond = (abs(np.angle(self._near_limits * np.exp(-1j * middle))) - abs(half_turn)).max(initial=0)
        degrees = min(max(_LEAST_DEGREES, 5 * math.ceil((math.degrees(beyond) + _SPARE_DEGREES) / 5)), 180)
        note = Assumption(
            f"The ranges reach far beyond what the network carries. {_CLAIM} at which each load's and unit's voltage "
            f"is within {degrees}° of its angles at no load and at the forecast.",
            "angle_sector",
            degrees=degrees,
            brief=f"angles within {degrees}° of those at no load and at the forecast",
        )
        return middle, abs(half_turn) + math.radians(degrees), note

    def is_ordinary(self, expansion: Expansion) -> bool:
        """Whether the power flow that a polynomial stands for is the one that continues from the forecast's."""
        if not self.traced:
            return True
        # A generator that holds its voltage carries the power flow past the point at which a fixed output collapses.
        feeder = self._feeder
        if feeder.held and (abs(np.angle(self._near_limits / feeder.unloaded, deg=True)) > _HELD_DEGREES).any():
            return False
        return self._continuation.arrives_at(expansion.centre, expansion.u[:, 0])

    def bounded_outputs(self, box: Box) -> Box:
        """The box of inputs with each infinite end replaced as `BOUNDED_OUTPUT` says."""
        most = _SHORT_CIRCUIT_POWERS / self._feeder.input_impedance.clip(1e-6 / self._feeder.typical_mva)
        low, high = box
        return np.where(np.isinf(low), np.clip(-most, *box), low), np.where(np.isinf(high), np.clip(most, *box), high)

    @cached_property
    def _continuation(self) -> Continuation:
        return Continuation(self._feeder)

    @cached_property
    def _near_limits(self) -> Complex:
        """The ports' voltages at each step of the continued power flow that keeps their limits, or nearly."""
        circuit = self._feeder.circuit
        met = traced_voltages(self._feeder) if self.traced else np.empty((0, len(circuit.ports)), dtype=complex)
        low, high = port_limits(circuit, circuit.voltages.lower, circuit.voltages.upper)
        return met[((abs(met) * _NEAR_LIMITS >= low) & (abs(met) <= high * _NEAR_LIMITS)).all(axis=1)]


def _round_down(share: float) -> float:
    """To a power of two, so that the parts of one result name few different bands."""
    return 2.0 ** math.floor(math.log2(min(max(share, 1e-9), 1)))
