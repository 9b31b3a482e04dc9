"""A dispatch's tap positions written into a pandapower net."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from dispreg.base.errors import Fault, InputError
from dispreg.data.study import Study
from dispreg.data.taps import TapChanger
from dispreg.io.readers.builder import Table
from dispreg.io.readers.pandapower.taps import acting_position, transformer_banks, unmodelled


def write_taps(net: Any, study: Study, positions: Mapping[str, int]) -> None:
    """Each transformer gets the study's tap changer. One that the dispatch has at no step stays as it is."""
    network = study.network
    banks = transformer_banks(net, network) if study.tap_changers else {}
    for changer in (changer for changer in study.tap_changers if changer.name in positions):
        ends = frozenset(network.position[bus] for bus in (changer.tap_bus, changer.other_bus))
        parallel = sum(frozenset(network.position[bus] for bus in one.ends) == ends for one in network.branches)
        if len(bank := banks.get(ends, {})) != parallel:
            problem = "is on a branch that is not in the net's trafo table, so its position cannot be written"
            raise InputError(Fault(problem, "Set that branch's ratio yourself.", changer.title))
        for index, row in bank.items():
            side = "hv" if network.position[row["hv_bus"]] == network.position[changer.tap_bus] else "lv"
            _require_same_start(changer, row, side, index)
            values = {
                "tap_changer_type": "Ratio",
                "tap_side": side,
                "tap_step_percent": changer.step_percent,
                "tap_neutral": changer.neutral,
                "tap_min": changer.min_position,
                "tap_max": changer.max_position,
                "tap_pos": positions[changer.name],
            }
            for column, value in values.items():
                if isinstance(value, str) and column in net.trafo:
                    net.trafo[column] = net.trafo[column].astype(object)
                net.trafo.loc[index, column] = value


def _require_same_start(changer: TapChanger, row: Table, side: str, index: int) -> None:
    for problem in unmodelled(row):
        raise InputError(Fault(problem, f"Give it a plain Ratio tap changer for {changer.title}.", f"trafo {index}"))
    position = acting_position(row)
    change = 0 if position is None else (position - row.get("tap_neutral", position)) * row.get("tap_step_percent", 0)
    if not math.isclose(1 + change / 100, changer.turns(changer.position)) or (change and row.get("tap_side") != side):
        remedy = "Give the side, step and position that the net has."
        raise InputError(Fault(f"starts from another ratio than the tap of trafo {index}", remedy, changer.title))
