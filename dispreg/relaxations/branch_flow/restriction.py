"""A convex restriction: every deviation that it admits has an AC-feasible dispatch.

Each variable of the exact model stands for the centre of an interval, and a "spread" for its half-width. The
constraints make the power flow's fixed-point map send the box of (l, v) into itself, so by Brouwer's theorem it has a
solution there, and every limit holds over the whole box. The manual's page on the method gives the proof.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from dispreg.formulation.branch_flow.feeder import Feeder
from dispreg.formulation.exact import IMPLIED_ROWS
from dispreg.model.affine import Affine, Vector, widen
from dispreg.model.blocks import Cones, Rows
from dispreg.model.model import Model
from dispreg.relaxations.base import free_name
from dispreg.relaxations.branch_flow.spreads import PAD, WITH_SPREAD, with_spreads

_PHYSICS_ROWS = ("balance_p", "balance_q", "voltage_drop", "setpoint")
_TINY_DROP = 1e-4  # at the study's typical power
_LEAST_V = 1e-2  # keeps the map continuous where no voltage limit does


def restriction(exact: Model, known: tuple[Vector, Vector], rays: Vector, feeder: Feeder, boxed: bool) -> Model:
    """``rays`` are each branch's (P, Q)/v at which l is linearised. Neither they nor ``known`` bear on the proof."""
    currents = exact.variables["l"]
    # The centre of an interval of l may be negative, since the tangent plane below it may be.
    free = replace(currents, lower=np.full(len(currents), -np.inf), upper=np.full(len(currents), np.inf))
    model = Model({**exact.variables, "l": free}, {n: exact.rows[n] for n in _PHYSICS_ROWS if n in exact.rows})
    model = replace(model, known=model.bounds)
    model, spread = with_spreads(model, feeder, boxed)
    # Where the impedance is tiny, a wide interval costs nothing, and would magnify the coefficients that solvers drop.
    tiny = abs(feeder.z) * feeder.typical_mva < _TINY_DROP
    model = model.with_bounds("spread_l", 0, np.where(tiny, 8 * currents.scale, np.inf))

    def spread_of(expression: Affine) -> Affine:
        return spread.combined(abs(widen(expression.matrix, exact.size)))

    for rows in _limit_rows(exact):
        # l is a square, so on a small branch a solver's rounding would be large against its limit.
        pad = PAD * abs(widen(rows.matrix, exact.size)[:, currents.columns]) @ currents.scale
        model = _with_worst_ends(model, rows, spread_of(Affine(rows.matrix, np.zeros(len(rows)))) + pad)

    blocks = list(exact.cones.values())
    signed = Affine.join([Affine.of([]), *(part for cones in blocks for part in cones.parts[:2])])
    model, largest = _with_magnitudes(model, signed, known, feeder.typical_mva)
    largest += spread_of(signed)
    for cones in blocks:
        (x, y), largest = (largest[: len(cones)], largest[len(cones) : 2 * len(cones)]), largest[2 * len(cones) :]
        u, w = cones.u - spread_of(cones.u), cones.w + spread_of(cones.w) * (1 if cones.on_surface else -1)
        worst = replace(cones, x=x, y=y, u=u, w=w, on_surface=False)
        if cones.on_surface:
            # The margin of a cone's planes grows with its balance, and real flows may be far below the units' size.
            reach = np.sqrt(cones.w.range(*known)[1].clip(0)).clip(1e-3 * feeder.typical_mva)
            most = np.minimum(cones.balance, reach)
            worst = replace(worst, kind="cone", balance=np.clip(2 * np.hypot(*rays), most / 20, most))
            model = _with_floor(model, cones, rays, [spread_of(part) for part in cones.parts], currents.scale)
        model = replace(model, cones={**model.cones, cones.name: worst})
    reach = 1e3 * model.scale
    return model.knowing(None, np.minimum(-reach, model.bounds[1]), np.maximum(reach, model.bounds[0]))


def _limit_rows(exact: Model) -> list[Rows]:
    """Every linear limit, with any bounds that a user's family has put on variables that get a spread."""
    for name in WITH_SPREAD:
        block = exact.variables[name]
        lower = np.where((block.lower <= 0) & (name in ("l", "v")), -np.inf, block.lower)
        relation = exact[name].between(lower, block.upper)
        exact = exact.with_rows(free_name(exact, f"bounds_{name}"), relation, block.labels, dim=block.dim)
    return [rows for rows in exact.rows.values() if rows.name not in (*_PHYSICS_ROWS, IMPLIED_ROWS)]


def _with_worst_ends(model: Model, rows: Rows, spread: Affine) -> Model:
    centre = Affine(rows.matrix, np.zeros(len(rows)))
    for side, bound, limits in (("lower", rows.lower, rows.lower_limits), ("upper", rows.upper, rows.upper_limits)):
        kept = np.flatnonzero(np.isfinite(bound))
        relation = (centre - spread)[kept] >= bound[kept] if side == "lower" else (centre + spread)[kept] <= bound[kept]
        behind = [limits[entry] for entry in kept.tolist()] if limits else None
        labels = [rows.labels[entry] for entry in kept]
        model = model.with_rows(
            f"{rows.name}_{side}",
            relation,
            labels,
            dim=rows.dim,
            lower_limits=behind,
            upper_limits=behind,
            lazy=rows.dim in ("bus", "terminal"),
        )
    return model


def _with_magnitudes(model: Model, signed: Affine, known: tuple[Vector, Vector], scale: float) -> tuple[Model, Affine]:
    """Expressions that are at least ``abs(signed)``. Only those whose sign is open need a variable, shared by twins."""
    low, high = signed.range(*known)
    sign = np.where(low > 0, 1.0, np.where(high < 0, -1.0, 0.0))
    matrix = signed.matrix.copy()
    matrix.eliminate_zeros()
    matrix.sort_indices()
    seen: dict[tuple[bytes, bytes, float], int] = {}
    twin = np.array(
        [
            seen.setdefault((matrix.indices[a:b].tobytes(), matrix.data[a:b].tobytes(), signed.constant[row]), row)
            for row, (a, b) in enumerate(pairwise(matrix.indptr))
        ],
        dtype=np.intp,
    )
    first = np.unique(twin)
    fixed, open_ = first[sign[first] != 0], first[sign[first] == 0]
    model = model.with_variables("magnitude", range(len(open_)), lower=0, scale=scale)
    model = model.with_rows("magnitude_above", model["magnitude"] >= signed[open_])
    model = model.with_rows("magnitude_below", model["magnitude"] >= -signed[open_])
    model = model.with_rows("known_sign", signed[fixed] * sign[fixed] >= 0)
    place = np.zeros(len(signed), dtype=np.intp)
    place[np.r_[fixed, open_]] = np.arange(len(first))
    return model, Affine.join([signed[fixed] * sign[fixed], model["magnitude"]])[place[twin]]


def _with_floor(model: Model, cones: Cones, rays: Vector, spreads: list[Affine], scale: Vector) -> Model:
    """The lower end of l is under a tangent plane of (P² + Q²)/v at every point of the box."""
    (a, b), (x, y, u, w) = rays, spreads
    at_worst = cones.tangents(np.arange(len(cones)), a, b) - 2 * abs(a) * x - 2 * abs(b) * y - (a * a + b * b) * u + w
    model = model.with_rows(f"{cones.name}_floor", at_worst >= PAD * scale, cones.labels, dim=cones.dim)
    return model.with_rows(f"{cones.name}_voltage", cones.u - u >= _LEAST_V, cones.labels, dim=cones.dim, lazy=True)
