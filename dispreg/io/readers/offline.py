"""Reading the parts of a network that carry nothing. Their faults and notes count only once a study uses them."""

from __future__ import annotations

from typing import Any

from dispreg.data.offline import Offline
from dispreg.io.readers.builder import DEFAULT_MAX_VM_PU, DEFAULT_MIN_VM_PU, Builder, Table


class OfflineBuilder(Builder):
    def __init__(self) -> None:
        super().__init__(warns=False)

    def voltage_limits(self, bus: object, low: float | None, high: float | None) -> Table:
        """No default yet, since a bus that is fused with another takes that one's limits."""
        return {"min_vm_pu": low, "max_vm_pu": high}

    def offline(self, **parts: Any) -> Offline:
        if not any(parts.values()):
            return Offline()
        return Offline(
            **parts, default_min_vm_pu=DEFAULT_MIN_VM_PU, default_max_vm_pu=DEFAULT_MAX_VM_PU, notes=self.notes
        )
