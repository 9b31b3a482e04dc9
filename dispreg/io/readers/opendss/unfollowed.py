"""Notes on what a script states that could bear on an answer, but that the network does not hold."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from dispreg.base.errors import listed
from dispreg.io.readers.builder import Builder
from dispreg.io.readers.opendss.engine import DssEngine
from dispreg.io.readers.opendss.stated import Stated
from dispreg.io.readers.opendss.wiring import TRANSFORMERS, present_season

# By class and property: why the stated value has no effect.
_PROPERTIES = {
    ("load", "vminnorm"): "VminNorm is not a limit here, and the bus's own limit holds",
    ("energymeter", "kvanormal"): "A meter's kVANormal is not a limit here, but a study can rate the metered branch",
    ("transformer", "normamps"): "A transformer's NormAmps gives way to its NormHkVA, as in OpenDSS",
    ("autotrans", "normamps"): "An autotransformer's NormAmps gives way to its NormHkVA, as in OpenDSS",
    ("fault", "normamps"): "A fault's NormAmps is not a limit here",
}
_EMERGENCY_RATINGS = {"emergamps": ("linecode", "line", "reactor", "capacitor"), "emerghkva": TRANSFORMERS}
# The models whose active and reactive power do not follow the voltage.
_CONSTANT_POWER_MODELS = {"generator": ("1", "4", "7"), "pvsystem": ("1",), "storage": ("1",)}
# Far below any voltage limit, a ZIP load's cut-off changes no answer.
_LEAST_CUT_OFF_PU = 0.7
_ZIP_MODEL = 8


def note_unfollowed(engine: DssEngine, stated: Stated, build: Builder) -> None:
    for warning in (*_of_script(engine, stated), *_of_ratings(stated), *_of_models(engine)):
        build.warn(warning)
    if stated.options.keys() & {"emergvminpu", "emergvmaxpu"}:
        build.notes.append("The script's EmergVminpu and EmergVmaxpu are not limits here.")
    seasonal = [element for kind in ("linecode", "line") for element in stated.with_property(kind, "ratings")]
    if seasonal and present_season(engine, stated) is None:
        build.notes.append(
            f"Seasonal ratings need SeasonRating and SeasonSignal, so NormAmps holds: {listed(seasonal, 4)}."
        )


def _of_script(engine: DssEngine, stated: Stated) -> Iterator[str]:
    if options := stated.unfollowed_options:
        yield f"These options of the script are not followed: {listed(options)}."
    if places := [f"{Path(file).name} line {number}" for file, number in stated.cut_short]:
        yield f"As in OpenDSS, what follows an empty value on its line is left out: {listed(places, 4)}."
    if (season := present_season(engine, stated)) is not None:
        yield (
            f"Lines keep their seasonal rating number {season + 1}, which SeasonSignal gives for hour "
            f"{engine.circuit.Solution.Hour}. The seasonal ratings of transformers are left out."
        )


def _of_ratings(stated: Stated) -> Iterator[str]:
    for (kind, name), reason in _PROPERTIES.items():
        if elements := stated.with_property(kind, name):
            yield f"{reason}: {listed(elements, 4)}."
    emergency = (
        element
        for name, kinds in _EMERGENCY_RATINGS.items()
        for kind in kinds
        for element in stated.with_property(kind, name)
    )
    if elements := [element for element in emergency if not stated.has_rating(element)]:
        yield f"An emergency rating is not a limit here, and these state no normal one: {listed(elements, 4)}."


def _of_models(engine: DssEngine) -> Iterator[str]:
    balanced = [
        element.Name
        for kind in _CONSTANT_POWER_MODELS
        for element in engine.each(kind)
        if element.Enabled and element.NumPhases > 1 and engine.get("balanced").lower().startswith(("y", "t"))
    ]
    if following := list(following_the_voltage(engine)):
        yield f"The model by which {listed(following, 4)} follows or holds its voltage acts in the snapshot only."
    if balanced:
        yield f"Balanced=yes is left out, so the phases share the power, not the current: {listed(balanced, 4)}."
    zip_loads = (load for load in engine.circuit.Loads if load.Model == _ZIP_MODEL)
    if names := [load.Name for load in zip_loads if load.ZIPV[6:].sum() >= _LEAST_CUT_OFF_PU]:
        yield f"The voltage at which a ZIP load cuts off is left out: load {listed(names, 4)}."


def following_the_voltage(engine: DssEngine) -> Iterator[str]:
    for kind, models in _CONSTANT_POWER_MODELS.items():
        for element in engine.each(kind):
            if element.Enabled and engine.get("model") not in models:
                yield element.Name
