"""A time limit that long computations check as they go."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

from dispreg.base.notes import Note
from dispreg.optim.solvers.interface import Session, Solution

TIME_LIMIT = Note(
    "The time limit cut the work short. What is stated is proven, and more time may prove more.", "time limit"
)


class TimeUp(Exception):
    """The deadline has passed. Whoever can return a valid partial result catches this."""


@dataclass(frozen=True)
class Deadline:
    end: float = math.inf

    @classmethod
    def after(cls, seconds: float | None) -> Deadline:
        return cls() if seconds is None else cls(time.monotonic() + seconds)

    def share(self, fraction: float) -> Deadline:
        """An earlier deadline, which uses this fraction of the time that is left."""
        now = time.monotonic()
        return Deadline(now + fraction * (self.end - now))

    @property
    def passed(self) -> bool:
        return time.monotonic() >= self.end

    @property
    def seconds_left(self) -> float:
        return max(self.end - time.monotonic(), 0.0)

    def remaining(self) -> float | None:
        """Seconds left, or None with no limit. Raises TimeUp when there are none."""
        if self.passed:
            raise TimeUp
        return None if math.isinf(self.end) else max(self.seconds_left, 1e-3)

    def solve(self, session: Session) -> Solution:
        """Solves in the time that is left. Raises TimeUp if that is what stops the solver."""
        solution = session.solve(self.remaining())
        if solution.status == "limit" and self.remaining() is not None:
            raise TimeUp
        return solution
