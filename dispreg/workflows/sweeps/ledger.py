"""Which steps need computing. The others repeat an earlier step, or were stored by an earlier run."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from dispreg.analyses.regions.options import Progress, made_strict
from dispreg.base.errors import DispregWarning, InputError
from dispreg.base.notes import counted
from dispreg.data.local_controls import settled
from dispreg.workflows.sweeps.identity import code_key, step_key, varied_key
from dispreg.workflows.sweeps.layout import Recorder
from dispreg.workflows.sweeps.plan import Plan
from dispreg.workflows.sweeps.pools import Jobs
from dispreg.workflows.sweeps.step import CONVERGED, FAILED, Method, StepOutcome, Task, failure
from dispreg.workflows.sweeps.store import Store


class Ledger:
    """Hands out jobs, and records and stores each as it finishes."""

    def __init__(self, plan: Plan, method: Method, store: Store | None, progress: Progress | None) -> None:
        self._plan, self._method, self._store, self._progress = plan, method, store, progress
        self.recorder = Recorder(plan)
        self._done = self._reused = self._failed = 0
        self._repeats: dict[int, list[int]] = defaultdict(list)  # the later steps with the same inputs
        self._keys: dict[int, str] = {}  # of the steps in flight that are to be stored
        self._warned: set[str] = set()

    def jobs(self) -> Jobs:
        """The steps to compute. A step's study is built, and its controls settle, only when it is needed."""
        self._report()
        firsts = self._plan.first_alike().tolist()
        for step, first in enumerate(firsts):
            if step != first:
                self._repeats[first].append(step)
        for step, first in enumerate(firsts):
            if step != first or self._resumed(step):
                continue
            try:
                study = made_strict(settled(self._plan.study(step)), self._method.strict)
            except Exception as error:  # a user's own family may refuse a value in its own way
                self.finish(step, failure(str(error)))
            else:
                yield step, Task(study, self._method, code_key(study, self._method) if step in self._keys else None)

    def finish(self, step: int, outcome: StepOutcome) -> None:
        """A step that did not converge is left for the next run to try again."""
        key = self._keys.pop(step, None)
        if not outcome.same_code:
            self._cannot_resume("a worker runs other code than this process. Restart both with the same code")
        elif self._store and key and outcome.values["status"] == CONVERGED:
            try:
                self._store.put(key, outcome.values)
            except InputError as error:
                self._cannot_resume(f"their folder {error.faults[0].problem}")
        self._record(step, outcome.values)

    def _resumed(self, step: int) -> bool:
        """Records the step if it is stored, and otherwise notes the key under which it will be."""
        if self._store is None:
            return False
        if (key := self._key(step)) is None:
            self._cannot_resume("an own family or relaxation refers to what cannot be pickled")
        elif stored := self._store.get(key):
            self._record(step, {**stored, "reused": True})
            return True
        else:
            self._keys[step] = key
        return False

    def _key(self, step: int) -> str | None:
        plan = self._plan
        if not plan.parameters:
            return step_key(plan.study(step), self._method)
        return self._base_key and varied_key(self._base_key, plan.parameters, plan.values[step])

    @cached_property
    def _base_key(self) -> str | None:
        return step_key(self._plan.base, self._method)

    def _cannot_resume(self, reason: str) -> None:
        if reason not in self._warned:
            self._warned.add(reason)
            warnings.warn(f"steps cannot be resumed: {reason}", DispregWarning, stacklevel=1)

    def _record(self, step: int, values: Mapping[str, Any]) -> None:
        repeats = self._repeats.pop(step, [])
        self.recorder.record(step, values)
        for repeat in repeats:
            self.recorder.record(repeat, {**values, "seconds": 0.0})
        count = 1 + len(repeats)
        self._done += count
        self._reused += count * ("reused" in values)
        self._failed += count * (values["status"] == FAILED)
        self._report()

    def _report(self) -> None:
        if self._progress:
            counts = [f"{count} {what}" for count, what in ((self._reused, "reused"), (self._failed, FAILED)) if count]
            self._progress(counted(self._done, len(self._plan), ", ".join(["steps done", *counts])))
