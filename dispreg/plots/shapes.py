"""The polytopes of a region, and the words that a plot puts beside one."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

from dispreg.errors import Fault, InputError, listed
from dispreg.geometry.polytope import Polytope
from dispreg.relaxations.presets import PRESETS
from dispreg.results.region import Region
from dispreg.results.shape import Shape

_DEPARTURE = "The study "  # opens each note on a limit that the study eases, replaces or leaves out
_NOTE_LENGTH = 110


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


def forecast_label(parts: Sequence[Region]) -> str:
    return "forecast of the units shown" if any(any(part.fixed.values()) for part in parts) else "forecast"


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


def unfinished(parts: Sequence[Region]) -> str:
    """Empty text if all parts converged."""
    return next((f"unfinished ({part.status})" for part in parts if part.status != "converged"), "")


def hidden_units(shape: Shape) -> list[str]:
    """Sentences on the study's units that are not axes of the region."""
    part = shape.parts[0]
    free = [unit for unit in part.provenance.get("forecast_mw", ()) if unit not in (*shape.units, *part.fixed)]
    held = [f"{unit} = {value + 0.0:.4g} MW" for unit, value in part.fixed.items()]
    if len(held) > 3 and not any(part.fixed.values()):
        held = [f"{len(held)} other units at their forecast"]
    sentences = [f"Held: {listed(held, 4)}."] if held else []
    return sentences + ([f"Each point stands for some deviation of {listed(free, 4)}, not for all."] if free else [])


def departures(shapes: Sequence[Shape]) -> list[str]:
    """Brief sentences on the limits that were eased or left out. The other notes are too many for a picture."""
    notes = list(dict.fromkeys(note for shape in shapes for note in shape.notes if note.startswith(_DEPARTURE)))
    more = [f"It has {len(notes) - 2} more such changes: see the notes."] if len(notes) > 3 else []
    return [textwrap.shorten(note, _NOTE_LENGTH, placeholder=" ...") for note in notes[: 2 if more else 3]] + more
