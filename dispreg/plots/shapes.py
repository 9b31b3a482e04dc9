"""What a plot needs to know of a region, and the words that it puts beside one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from dispreg.errors import Fault, InputError
from dispreg.geometry.polytope import Polytope
from dispreg.projection.adcg import Iteration
from dispreg.relaxations.presets import PRESETS


class Part(Protocol):
    """One convex region."""

    @property
    def polytope(self) -> Polytope: ...
    @property
    def status(self) -> str: ...
    @property
    def history(self) -> Sequence[Iteration]: ...
    @property
    def provenance(self) -> Mapping[str, Any]: ...
    @property
    def fixed(self) -> Mapping[str, float]: ...


class Shape(Protocol):
    """A region, or a union of them."""

    @property
    def units(self) -> tuple[str, ...]: ...
    @property
    def guarantee(self) -> str: ...
    @property
    def parts(self) -> Sequence[Part]: ...


def polytopes(shape: Shape, units: tuple[str, ...]) -> list[Polytope]:
    """The parts that are not empty, with their axes in the order of ``units``."""
    if sorted(shape.units) != sorted(units):
        problem = f"a region of {', '.join(shape.units)} cannot be drawn over one of {', '.join(units)}"
        raise InputError(Fault(problem, "Slice or project them to the same units."))
    order = [shape.units.index(unit) for unit in units]
    found = [part.polytope for part in shape.parts if not part.polytope.is_empty]
    return found if shape.units == units else [Polytope(polytope.A[:, order], polytope.b) for polytope in found]


def common_study(parts: Sequence[Part]) -> str:
    """Empty text unless all are of one study."""
    names = {part.provenance.get("study") or "" for part in parts}
    return names.pop() if len(names) == 1 else ""


def default_name(part: Part, among: Sequence[Part]) -> str:
    """The relaxation, by its preset's name if it has one, and the study if that tells it from the others."""
    chain = str(part.provenance.get("relaxation", "region"))
    name = next((name for name, preset in PRESETS.items() if str(preset) == chain), chain)
    study = part.provenance.get("study")
    return f"{study}: {name}" if study and not common_study(among) else name


def forecast_label(parts: Sequence[Part]) -> str:
    return "forecast of the units shown" if any(any(part.fixed.values()) for part in parts) else "forecast"


def default_label(shape: Shape, among: Sequence[Part]) -> str:
    name = default_name(shape.parts[0], among)
    if shape.guarantee == "none":
        return f"{name} (no guarantee)"
    return name if name.endswith(shape.guarantee) else f"{name} ({shape.guarantee})"


def chosen_labels(labels: Sequence[str] | None, defaults: Sequence[str]) -> list[str]:
    chosen = list(defaults if labels is None else [labels] if isinstance(labels, str) else labels)
    if len(chosen) != len(defaults):
        raise InputError(Fault(f"has {len(chosen)} entries", f"Give {len(defaults)}.", field="labels", value=labels))
    return chosen


def unfinished(parts: Sequence[Part]) -> str:
    """Empty text if all parts converged."""
    return next((f"unfinished ({part.status})" for part in parts if part.status != "converged"), "")


def hidden_units(shape: Shape) -> list[str]:
    """Sentences on the study's units that are not axes of the region."""
    part = shape.parts[0]
    free = [unit for unit in part.provenance.get("forecast_mw", ()) if unit not in (*shape.units, *part.fixed)]
    held = [f"{unit} = {value + 0.0:.4g} MW" for unit, value in part.fixed.items()]
    if len(held) > 3 and not any(part.fixed.values()):
        held = [f"{len(held)} other units at their forecast"]
    sentences = [f"Held: {_some(held)}."] if held else []
    return sentences + ([f"Each point stands for some deviation of {_some(free)}, not for all."] if free else [])


def _some(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= 5 else f"{', '.join(names[:4])} and {len(names) - 4} more"
