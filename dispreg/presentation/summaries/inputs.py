"""Summaries of what results are computed from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Sized
from typing import TYPE_CHECKING

from dispreg.base.errors import listed
from dispreg.base.notes import assuming
from dispreg.presentation.summaries.blocks import Block, Table, cell

if TYPE_CHECKING:
    from dispreg.analyses.regions.formulate import Formulation
    from dispreg.data.elements import FixedPower
    from dispreg.data.network import Network
    from dispreg.data.study import Study


def network_summary(network: Network) -> list[Block]:
    def total(elements: Sequence[FixedPower]) -> str:
        return f"{len(elements)}, with {cell(float(sum(element.p_mw for element in elements)))} MW"

    levels = sorted({bus.vn_kv for bus in network.buses if bus.vn_kv}, reverse=True)
    facts = {
        "network": network.name,
        "buses": len(network.buses),
        "branches": len(network.branches),
        "voltage levels": levels and f"{listed([cell(level) for level in levels])} kV",
        "substations": listed(network.grid_names),
        "loads": network.loads and total(network.loads),
        "fixed generation": network.static_generators and total(network.static_generators),
    }
    return [{name: value for name, value in facts.items() if value}]


def study_summary(study: Study) -> list[Block]:
    facts = {
        "study": study.name,
        "dispatchable": listed([source.name for source in study.sources]),
        "own constraints": listed([constraint.name for constraint in study.constraints]),
    }
    rows = [(axis.name, axis.forecast_mw, axis.min_mw, axis.max_mw) for axis in study.axes]
    units = Table(("unit", "forecast MW", "min MW", "max MW"), rows) if rows else "It has no uncertain unit."
    return [{name: value for name, value in facts.items() if value}, *network_summary(study.network), units]


def formulation_summary(formulation: Formulation) -> list[Block]:
    model = formulation.model
    facts = {
        "relaxation": formulation.relaxation or "none",
        "guarantee": formulation.guarantee + assuming(formulation.notes),
    }
    kinds: dict[str, Mapping[str, Sized]] = {"variables": model.variables, "rows": model.rows, "cones": model.cones}
    rows = [(kind, sum(map(len, blocks.values())), listed(blocks)) for kind, blocks in kinds.items() if blocks]
    return [facts, Table(("kind", "count", "blocks"), rows)]
