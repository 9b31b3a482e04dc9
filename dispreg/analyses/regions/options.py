"""The options that many calls share, each with the rule that checks it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from dispreg.data import rules
from dispreg.data.rules import Validated, field
from dispreg.data.study import Study
from dispreg.optim.projection.adcg import Search
from dispreg.optim.projection.milp_search import MilpSearch
from dispreg.optim.projection.vertex_search import VertexSearch

SEARCHES: dict[str, Search] = {search.name: search for search in (VertexSearch(), MilpSearch())}

Progress = Callable[[str], None]


@dataclass(frozen=True)
class Options(Validated):
    kind = "options"

    search: str = field(rules.one_of(*SEARCHES), "vertex")
    tol: float | None = field(rules.POSITIVE, None)
    time_limit: float | None = field(rules.number(0, infinite=True), None)
    max_iterations: int | None = field(rules.whole(0, 10**9), None)
    strict: bool = field(rules.flag, False)


def made_strict(study: Study, strict: bool) -> Study:
    """The study for a call's option ``strict``. A study that is strict itself stays so."""
    is_asked = Options(strict=strict).strict
    return study.replace(strict=True) if is_asked and isinstance(study, Study) and not study.strict else study
