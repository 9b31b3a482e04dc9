"""Studies with nothing to redispatch, where one power flow decides each point."""

from __future__ import annotations

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from dispreg.base.arrays import Complex, Vector
from dispreg.data.elements import Generator
from dispreg.data.study import Study
from dispreg.physics.ports.limit_table import ROUNDING

# A field that is not listed here may hold a control or a constraint of which the circuit knows nothing.
_UNDERSTOOD = ("network", "renewables", "loads", "customers", "generators", "grid", "limits", "branches", "without")
_HARMLESS = ("name", "formulation", "strict")


def is_passive(study: Study) -> bool:
    """Whether nothing can be redispatched, and the equations and limits are the built-in ones."""
    others = [field.name for field in dataclasses.fields(study) if field.name not in _UNDERSTOOD + _HARMLESS]
    if any(getattr(study, name) for name in others) or study.has_controls:
        return False
    if not (study.has_standard_physics and isinstance(study.formulation, str | None)):
        return False
    generators = study.sources[len(study.network.grids) :]
    pinned = all(one.vm_pu is None and np.equal(*_output_range(one, study)).all() for one in generators)
    return pinned and np.isfinite([_output_range(one, study) for one in generators]).all().item()


def pinned_outputs(study: Study) -> Complex:
    """The power of each source of such a study, with 0 for the substations."""
    grids = len(study.network.grids)
    return np.array([0j] * grids + [complex(*_output_range(one, study)[0]) for one in study.sources[grids:]])


def with_allowance(bounds: ArrayLike) -> Vector:
    """Upper bounds, lowered by what rounding may hide."""
    return np.subtract(bounds, ROUNDING * (np.abs(bounds) + 1e-2))


def _output_range(source: Generator, study: Study) -> tuple[list[float], list[float]]:
    """The least MW and Mvar that capacity and ramp allow, and the most."""
    low, high = [-np.inf, -np.inf], [np.inf, np.inf]
    if "capacity" not in study.without:
        low, high = [source.min_p_mw, source.min_q_mvar], [source.max_p_mw, source.max_q_mvar]
    if "ramping" not in study.without and source.ramp_mw is not None and source.p_mw is not None:
        low[0], high[0] = max(low[0], source.p_mw - source.ramp_mw), min(high[0], source.p_mw + source.ramp_mw)
    return low, high
