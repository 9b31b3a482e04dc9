"""Notes on what a script states that could bear on an answer, but that the network does not hold."""

from __future__ import annotations

from collections.abc import Iterator

from dispreg.errors import listed
from dispreg.readers.opendss.engine import Engine
from dispreg.readers.opendss.stated import Stated
from dispreg.readers.opendss.wiring import present_season

# By class and property: why the stated value has no effect.
_PROPERTIES = {
    ("load", "vminnorm"): "VminNorm is not a limit here, and the bus's own limit holds",
    ("energymeter", "kvanormal"): "A meter's kVANormal is not a limit here, but a study can rate the metered branch",
    ("transformer", "normamps"): "A transformer's NormAmps gives way to its NormHkVA, as in OpenDSS",
    ("autotrans", "normamps"): "An autotransformer's NormAmps gives way to its NormHkVA, as in OpenDSS",
}
# The models whose active and reactive power do not follow the voltage.
_CONSTANT_POWER_MODELS = {"generator": ("1", "4", "7"), "pvsystem": ("1",), "storage": ("1",)}
# Far below any voltage limit, a ZIP load's cut-off changes no answer.
_LEAST_CUT_OFF_PU = 0.7
_ZIP_MODEL = 8


def unfollowed(engine: Engine, stated: Stated) -> Iterator[str]:
    if options := stated.unfollowed_options:
        yield f"These options of the script are not followed: {listed(options)}."
    if (season := present_season(engine, stated)) is not None:
        yield (
            f"Lines keep their seasonal rating number {season + 1}, which SeasonSignal gives for hour "
            f"{engine.circuit.Solution.Hour}. The seasonal ratings of transformers are left out."
        )
    for (kind, name), reason in _PROPERTIES.items():
        if elements := stated.with_property(kind, name):
            yield f"{reason}: {listed(elements, 4)}."
    emergency = (element for kind in ("linecode", "line") for element in stated.with_property(kind, "emergamps"))
    if elements := [element for element in emergency if not stated.has_rating(element)]:
        yield f"EmergAmps is not a limit here, and these have no NormAmps: {listed(elements, 4)}."
    if elements := list(_following_the_voltage(engine)):
        yield f"The model by which {listed(elements, 4)} follows or holds its voltage acts in the snapshot only."
    zip_loads = (load for load in engine.circuit.Loads if load.Model == _ZIP_MODEL)
    if names := [load.Name for load in zip_loads if load.ZIPV[6:].sum() >= _LEAST_CUT_OFF_PU]:
        yield f"The voltage at which a ZIP load cuts off is left out: load {listed(names, 4)}."


def _following_the_voltage(engine: Engine) -> Iterator[str]:
    for kind, models in _CONSTANT_POWER_MODELS.items():
        for element in engine.each(kind):
            if element.Enabled and engine.get("model") not in models:
                yield element.Name
