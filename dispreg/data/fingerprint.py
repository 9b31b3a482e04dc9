"""Recognising the study of a saved result: on another machine, and after a release has added fields."""

from __future__ import annotations

import dataclasses
import hashlib
import math
from typing import Any

from dispreg.base.errors import warn
from dispreg.data.chooser import Chooser
from dispreg.data.corrections import WHOLE_NETWORK
from dispreg.data.elements import Bus
from dispreg.data.laws import VoltageLaw
from dispreg.data.limits import Constraint
from dispreg.data.network import Network
from dispreg.data.own_laws import description
from dispreg.data.phases import as_plain
from dispreg.data.signature import Summary, agree
from dispreg.data.study import FAMILIES, Study

FIRST_RELEASE, SECOND_RELEASE = "0.1.0", "0.2.0"

# Offline parts count once a study switches them in, and frozen controls count by their state. Being strict changes how
# a study is proven, and not the study.
_WITHOUT_EFFECT = {"network", "name", "notes", "offline", "corrections", "local_controls", "strict"}
_ONLY_FOR_MAPS = ("x", "y")
# These fields enter the digest even at their defaults, as in the first release. Adding one would orphan saved results.
_ALWAYS = {
    Network: ("buses", "branches", "grids", "loads", "static_generators", "generators", "sn_mva"),
    Study: ("renewables", "loads", "generators", "grid", "limits", "branches", "constraints", "without"),
}


def fingerprint(study: Study) -> str:
    """A digest of the study's data. A user's constraint family counts by its class and attributes, not its code."""
    parts = _parts(study.operated)
    if names := _named_like_families(study):
        # The first release gave the same study another meaning, so its results must not pass for this one's.
        parts.append(("only names", names))
    return _digest(parts)


def signature(study: Study) -> dict[str, Any]:
    """What the fingerprint covers, in a form that survives the rounding errors of another processor."""
    study, summary = study.operated, Summary(_counted_fields)
    for owner in (study.network, study):
        for field in dataclasses.fields(owner):
            if field.name not in _WITHOUT_EFFECT:
                value = getattr(owner, field.name)
                may_be_own = field.name in ("constraints", "formulation") and value
                summary.add(f"{owner.kind}.{field.name}", _described(value) if may_be_own else value, field.default)
    return summary.to_dict()


def _counted_fields(element: Any) -> list[dataclasses.Field[Any]]:
    skipped = _ONLY_FOR_MAPS if isinstance(element, Bus) else ()
    return [field for field in dataclasses.fields(element) if field.name not in skipped]


def may_be_study_of(provenance: Any, study: Study) -> bool:
    """Whether a result of the second release fits ``study`` in all that it records beside its fingerprint.

    That release saved no signature, and its fingerprint of an unbalanced network depends on the processor.
    """
    if provenance.get("dispreg") != SECOND_RELEASE or study.network.is_balanced:
        return False
    if provenance.get("study_units") != list(study.units):
        return False
    return all(
        math.isclose(provenance.get(key, {}).get(axis.name, math.nan), mw, rel_tol=1e-7, abs_tol=1e-10)
        for axis in study.axes
        for key, mw in (
            ("forecast_mw", axis.forecast_mw),
            ("min_dw_mw", axis.min_mw - axis.forecast_mw),
            ("max_dw_mw", axis.max_mw - axis.forecast_mw),
        )
    )


def is_study_of(provenance: Any, study: Study) -> bool:
    """Whether a result was computed for ``study``. Warns if that was by the first release, which misread it."""
    saved = provenance.get("fingerprint")
    if saved == fingerprint(study):
        return True
    if "signature" in provenance:
        return agree(provenance["signature"], signature(study))
    if provenance.get("dispreg") != FIRST_RELEASE:
        return False
    network, reasons = _as_first_read(study.operated.network)
    if saved != _digest(_parts(study.operated, network)):
        return False
    reasons += [
        f"it left out the built-in {name} constraints, since a plain constraint has that name"
        for name in _named_like_families(study)
    ]
    if reasons:
        cause = f"dispreg {FIRST_RELEASE} computed this result, and read the study differently: {'; '.join(reasons)}"
        warn(f"{cause}. What the result claims may be false. Compute it again.", stacklevel=2)
    return True


def _named_like_families(study: Study) -> list[str]:
    plain = {constraint.name for constraint in study.constraints if isinstance(constraint, Constraint)}
    return [name for name in FAMILIES if name in plain and name not in study.without]


def _as_first_read(network: Network) -> tuple[Network, list[str]]:
    """The network as the first release read it, and what that release got wrong."""
    reasons = dict.fromkeys(one.reason for one in network.corrections if one.title == WHOLE_NETWORK)
    if reasons:
        keys = ("buses", "branches", "grids", "loads", "static_generators")
        network = network.replace(**{key: map(as_plain, getattr(network, key)) for key in keys})
    # That release had no loops, without which a substation's angle changes nothing.
    network = network.replace(grids=[grid.replace(va_degree=None) for grid in network.grids])
    parts = {key: {one.title: one for one in getattr(network, key)} for key in ("buses", "generators")}
    for correction in network.corrections:
        for elements in parts.values():
            element = elements.get(correction.title)
            if element and getattr(element, correction.field) == correction.value:
                elements[correction.title] = element.replace(**{correction.field: correction.former})
                reasons[correction.reason] = None
    return network.replace(**{key: elements.values() for key, elements in parts.items()}), list(filter(None, reasons))


def _parts(study: Study, network: Network | None = None) -> list[tuple[str, object]]:
    parts = []
    for owner, always in ((network or study.network, _ALWAYS[Network]), (study, _ALWAYS[Study])):
        added = sorted(_not_at_default(owner, skip={*always, *_WITHOUT_EFFECT}))
        parts += [(name, _described(getattr(owner, name))) for name in (*always, *added)]
    return parts


def _digest(parts: list[tuple[str, object]]) -> str:
    return hashlib.sha256(repr(parts).encode("utf-8", "backslashreplace")).hexdigest()[:32]


def _not_at_default(owner: Any, skip: Any = ()) -> list[str]:
    fields = (field for field in dataclasses.fields(owner) if field.name not in skip)
    return [field.name for field in fields if repr(getattr(owner, field.name)) != repr(field.default)]


def _text(value: object) -> str:
    return repr(description(value) if isinstance(value, VoltageLaw) else value)


def _described(value: object) -> object:
    if isinstance(value, tuple):
        return [_described(item) for item in value]
    if dataclasses.is_dataclass(value):
        names = _not_at_default(value, skip=_ONLY_FOR_MAPS if isinstance(value, Bus) else ())
        if isinstance(value, Chooser):
            names.sort(key=lambda name: name != "name")  # where the first release had it
        return type(value).__name__, [(name, _text(getattr(value, name))) for name in names]
    if hasattr(value, "add_to"):
        return type(value).__qualname__, sorted((key, repr(item)) for key, item in vars(value).items())
    return value
