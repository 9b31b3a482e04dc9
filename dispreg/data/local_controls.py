"""A network's own regulators, capacitor controls and inverter controls, and letting them settle for a study.

A network holds one state of these controls: its taps, switched capacitors and inverter outputs. Each load case and each
step of a sweep has its own state, which is then frozen for the proof.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from dispreg.base.notes import Note

FROZEN_CONTROLS = "frozen_controls"  # the kind of the notes that state where the controls rest
UNSETTLED = Note(
    "The script's controls are frozen where they settled for other powers, source voltages or switching than the "
    "study's. Only hosting and sweep let them settle anew. For other results, make the change in the script.",
    "unsettled_controls",
)


class LocalControls(ABC):
    """What a reader keeps of a file's controls. ``hour`` is the time that they read, or None if none reads it."""

    hour: float | None

    @property
    @abstractmethod
    def definition(self) -> object:
        """Plain values that differ whenever the controls would settle differently."""

    @abstractmethod
    def fit(self, study: Any) -> bool:
        """Whether the network's state is the one for the study's powers, source voltages and switching."""

    @abstractmethod
    def released(self, network: Any) -> Any:
        """The network with each controlled generator at the output that it would have with no control."""

    @abstractmethod
    def settled(self, study: Any) -> Any:
        """The study's network, with the controls where they come to rest. Raises InputError if they never do."""


def released(study: Any) -> Any:
    """The study to scale or to give a step's values. Scaling a curtailed output would understate the generation."""
    controls = study.network.local_controls
    if controls is None or (network := controls.released(study.network)) is study.network:
        return study
    return study.replace(network=network)


def settled(study: Any) -> Any:
    """The study with its network's controls settled for it. The study's new units and generators play no part."""
    controls = study.network.local_controls
    if controls is None or controls.fit(study.operated):
        return study
    return study.operated.replace(network=controls.settled(study.operated))
