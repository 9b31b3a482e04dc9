"""The polytopes of a region, and the words that a plot puts beside one."""

from __future__ import annotations

from collections.abc import Sequence

from dispreg.base.errors import Fault, InputError, listed
from dispreg.optim.geometry.polytope import Polytope
from dispreg.presentation.plots.coordinates import Coordinates
from dispreg.proofs.relaxations.presets import PRESETS
from dispreg.results.region import Region
from dispreg.results.shape import Shape

NO_INNER_SIDE = "no inner side"


def polytopes(shape: Shape, units: tuple[str, ...]) -> list[Polytope]:
    """The parts that are not empty, with their axes in the order of ``units``."""
    if sorted(shape.units) != sorted(units):
        problem = f"a region of {', '.join(shape.units)} cannot be drawn over one of {', '.join(units)}"
        raise InputError(Fault(problem, "Slice or project them to the same units."))
    order = [shape.units.index(unit) for unit in units]
    found = [part.polytope for part in shape.parts if not part.polytope.is_empty]
    return found if shape.units == units else [Polytope(polytope.A[:, order], polytope.b) for polytope in found]


def common_study(parts: Sequence[Region]) -> str:
    """Empty text unless all are of one study."""
    names = {part.provenance.get("study") or "" for part in parts}
    return names.pop() if len(names) == 1 else ""


def default_name(part: Region, among: Sequence[Region]) -> str:
    """The relaxation, by its preset's name if it has one, and the study if that tells it from the others."""
    chain = str(part.provenance.get("relaxation", "region"))
    name = next((name for name, preset in PRESETS.items() if str(preset) == chain), chain)
    study = part.provenance.get("study")
    return f"{study}: {name}" if study and not common_study(among) else name


def point_label(shapes: Sequence[Shape]) -> str:
    name = Coordinates(shapes[0]).point_name
    if all(Coordinates(shape).holds_the_forecast for shape in shapes):
        return name
    return "forecast of the units shown" if name == "forecast" else f"{name} at the forecast, not in this slice"


def default_label(shape: Shape, among: Sequence[Region]) -> str:
    name = default_name(shape.parts[0], among)
    if shape.guarantee == "none":
        return f"{name} (no guarantee)"
    return name if name.endswith(shape.guarantee) else f"{name} ({shape.guarantee})"


def chosen_labels(labels: Sequence[str] | None, defaults: Sequence[str]) -> list[str]:
    chosen = list(defaults if labels is None else [labels] if isinstance(labels, str) else labels)
    if len(chosen) != len(defaults):
        raise InputError(Fault(f"has {len(chosen)} entries", f"Give {len(defaults)}.", field="labels", value=labels))
    return chosen


def ending(status: str) -> str:
    """A status in words. More time would not give an inner side where there is none."""
    return status if status in ("converged", NO_INNER_SIDE) else f"unfinished ({status})"


def unfinished(parts: Sequence[Region]) -> str:
    """Empty text if all parts converged."""
    return next((ending(part.status) for part in parts if not part.finished), "")


def hidden_units(shape: Shape) -> list[str]:
    """Sentences on the study's units that are not axes of the region."""
    axes = Coordinates(shape)
    free, held = shape.projected_out, axes.held
    if len(held) > 3 and axes.holds_the_forecast:
        held = [f"{len(held)} {'' if axes.has_quantities else 'other '}units at their forecast"]
    sentences = [f"Held: {listed(held, 4)}."] if held else []
    return sentences + ([f"Each point stands for some deviation of {listed(free, 4)}, not for all."] if free else [])
