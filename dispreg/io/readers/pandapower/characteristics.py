"""The curves by which pandapower 2 makes a transformer's impedance follow its tap, rebuilt from their saved points."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

from dispreg.base.errors import Fault, InputError

_KINDS = ("Characteristic", "SplineCharacteristic", "LogSplineCharacteristic")
_REMEDY = "If you trust the file, load it with pandapower and pass the net to dispreg.from_pandapower."


@dataclass(frozen=True)
class SavedCurve:
    """Stands in for the object in a row of the characteristic table. It is read only if a transformer uses it."""

    index: object
    saved: Any

    def __call__(self, tap_pos: float) -> Any:
        title = f"characteristic {self.index}"
        try:
            saved = json.loads(self.saved) if isinstance(self.saved, str) else self.saved
            if saved["_class"] not in _KINDS or not saved["_module"].startswith("pandapower."):
                problem = f"is a {saved['_class']!s:.80}, whose code is not in the file"
                raise InputError(Fault(problem, _REMEDY, title))
            return _value(saved["_class"], _unwrapped(saved), tap_pos)
        except InputError:
            raise
        except Exception as error:  # SciPy raises many kinds of error on points and options that it does not take.
            raise InputError(Fault(f"cannot be evaluated ({error!r:.200})", _REMEDY, title)) from error


def _unwrapped(value: Any) -> Any:
    """Plain numbers, lists and dicts, without the types that were saved with them."""
    if isinstance(value, dict) and "_object" in value:
        inner = json.loads(value["_object"]) if isinstance(value["_object"], str) else value["_object"]
        if value.get("_class") == "Series":
            inner = inner["data"] if "data" in inner else list(inner.values())
        return _unwrapped(inner)
    if isinstance(value, dict):
        return {key: _unwrapped(item) for key, item in value.items()}
    return list(map(_unwrapped, value)) if isinstance(value, list) else value


def _value(kind: str, fields: dict[str, Any], at: float) -> Any:
    import numpy as np
    from scipy.interpolate import PchipInterpolator, interp1d

    logarithmic = kind == "LogSplineCharacteristic"  # Its points are saved as their logarithms.
    x, y = (np.array(fields["_" * logarithmic + key], dtype=float) for key in ("x_vals", "y_vals"))
    if kind == "Characteristic":
        return np.interp(at, x, y)
    options = {key: fields[key] for key in ("kind", "fill_value") if key in fields} | fields.get("kwargs", {})
    if isinstance(options.get("fill_value"), list):
        options["fill_value"] = tuple(options["fill_value"])
    defaults = {"kind": "quadratic", "bounds_error": False, "fill_value": "extrapolate"}
    interpolator, options = {"interp1d": (interp1d, defaults | options), "Pchip": (PchipInterpolator, options)}[
        fields.get("interpolator_kind", "interp1d")
    ]
    curve = interpolator(x, y, **options)
    return 10 ** curve(np.log10(at)) if logarithmic else curve(at)
