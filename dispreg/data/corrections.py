"""Where a reader departs from dispreg 0.1.0, so that the results saved by that release still find their study."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Correction:
    """The element with this ``title`` now has ``value`` in ``field``, where dispreg 0.1.0 read ``former``.

    ``reason`` says what that release got wrong. With none, both readings give the same equations.
    """

    title: str
    field: str
    value: object
    former: object
    reason: str = ""


def freed_voltage(generator: str, flow_vm_pu: float, was_held: bool = True) -> list[Correction]:
    title, reason = f"generator {generator}", "it held the voltage of dispatchable generators, which is now free"
    held = Correction(title, "vm_pu", None, flow_vm_pu, reason)
    return [Correction(title, "flow_vm_pu", flow_vm_pu, None), *[held] * was_held]


# The title of a correction after which the network has phases, or loads that depend on the voltage.
WHOLE_NETWORK = "network"


def refined(reason: str) -> Correction:
    return Correction(WHOLE_NETWORK, "", None, None, reason)
