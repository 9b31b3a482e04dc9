"""A convex restriction: every deviation that it admits has an AC-feasible dispatch.

Each variable of the exact model stands for the centre of an interval, and its *spread* for the half-width. The
constraints make one backward/forward sweep map the box of (l, v) into itself. By Brouwer's theorem a power flow then
lies in the box, and every limit holds over all of it. After Nazir and Almassalkhi (arXiv 1907.06709) and Lee, Nguyen,
Dvijotham and Turitsyn (2019). docs/method/branch-flow.md has the proof.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise

import numpy as np

from dispreg.base.arrays import Indices, Vector
from dispreg.optim.model.affine import Affine, widen
from dispreg.optim.model.blocks import Cones, Rows, named_limit
from dispreg.optim.model.model import Model
from dispreg.physics.branch_flow.feeder import RadialFeeder
from dispreg.physics.branch_flow.tap_changers import TAP_EQUATIONS
from dispreg.proofs.relaxations.branch_flow.spreads import PAD, WITH_SPREAD, spread_of, with_spreads

_PHYSICS_ROWS = ("balance_p", "balance_q", "voltage_drop", "setpoint", *TAP_EQUATIONS)
_TINY_LOSS = 1e-4  # of the study's typical power; a branch that never loses more gets a cap on the spread of its l
_LEAST_FLOW = 1e-5  # of the study's typical power; a branch with no flow still needs a scale above zero
_LEAST_V = 1e-2  # the sweep divides by v, so v must stay above zero even where no voltage limit says so


def restriction(
    exact: Model,
    known: tuple[Vector, Vector],
    rays: Vector,
    sizes: Vector,
    feeder: RadialFeeder,
    boxed: bool,
    kept: Indices | slice = slice(None),
) -> tuple[Model, Affine]:
    """The restriction, and the spread of each column of ``exact``. If ``boxed``, the deviations have spreads too.

    ``rays`` are each branch's (P, Q)/v at which l is linearised, ``sizes`` its typical |(P, Q)|, and ``known`` bounds
    on the solutions. These only affect how much is proven. The caller must bound l on branches that are not ``kept``.
    """
    mva, currents = feeder.typical_mva, exact.variables["l"]
    # l is a square, so on a small branch a tolerance that suits the whole study would be large against its limit.
    scale = known[1][currents.columns].clip((_LEAST_FLOW * mva) ** 2, mva**2)
    # The centre of an interval of l may be negative, since the tangent plane below it may be.
    currents = replace(currents.freed(), scale=scale)
    physics = {name: exact.rows[name] for name in _PHYSICS_ROWS if name in exact.rows}
    model = Model({**exact.variables, "l": currents}, physics)
    model = replace(model, known=model.bounds)
    model, spread = with_spreads(model, feeder, boxed)
    # Where the impedance is tiny, a wide interval costs nothing, and would magnify the coefficients that solvers drop.
    tiny = np.zeros(len(scale), dtype=bool)
    tiny[kept] = (abs(feeder.z) * scale / mva < _TINY_LOSS)[kept]
    model = model.with_bounds("spread_l", 0, np.where(tiny, 4 * scale, np.inf))

    for rows in _limit_rows(exact, physics):
        pad = PAD * abs(widen(rows.matrix, exact.size)[:, currents.columns]) @ scale
        model = _with_worst_ends(model, rows, spread_of(spread, Affine(rows.matrix, np.zeros(len(rows)))) + pad)

    # Each cone holds at its worst corner: the largest |P| and |Q| and the least v, for the upper end of l or a rating.
    blocks, rays, sizes, scale = list(exact.cones.values()), rays[:, kept], sizes[kept], scale[kept]
    signed = Affine.join([Affine.of([]), *(part for cones in blocks for part in cones.parts[:2])])
    model, largest = _with_magnitudes(model, signed, known, mva)
    largest += spread_of(spread, signed)
    for cones in blocks:
        (x, y), largest = (largest[: len(cones)], largest[len(cones) : 2 * len(cones)]), largest[2 * len(cones) :]
        spreads = [spread_of(spread, part) for part in cones.parts]
        u, w = cones.u - spreads[2], cones.w + spreads[3] * (1 if cones.on_surface else -1)
        worst = replace(cones, x=x, y=y, u=u, w=w, on_surface=False)
        if cones.on_surface:
            # ``balance`` scales the cone for solvers. Their planes' margin grows with it, so it follows the real flow.
            most = np.minimum(cones.balance, np.sqrt(known[1][currents.columns[kept]].clip(0)))
            # A solver resolves a cone only if its balance is well above the rounding of l.
            least = np.maximum(1e-3 * np.sqrt(scale), _LEAST_FLOW * mva)
            worst = replace(worst, kind="cone", balance=np.maximum(np.clip(2 * sizes, most / 20, most), least))
            model = _with_tangent_below(model, cones, rays, spreads, scale, mva)
        model = replace(model, cones={**model.cones, cones.name: worst})
    far = 1e3 * model.scale
    return model.knowing(None, np.minimum(-far, model.bounds[1]), np.maximum(far, model.bounds[0])), spread


def _limit_rows(exact: Model, physics: Collection[str]) -> list[Rows]:
    """Every linear limit, with any bounds that a user's family has put on variables that get a spread."""
    for name in WITH_SPREAD:
        block = exact.variables[name]
        lower = np.where((block.lower <= 0) & (name in ("l", "v")), -np.inf, block.lower)
        relation = exact[name].between(lower, block.upper)
        exact = exact.with_rows(exact.free_name(f"bounds_{name}"), relation, block.labels, dim=block.dim)
    return [rows for rows in exact.rows.values() if rows.name not in physics and not rows.implied]


def _with_worst_ends(model: Model, rows: Rows, spread: Affine) -> Model:
    centre = Affine(rows.matrix, np.zeros(len(rows)))
    for side, bound, limits in (("lower", rows.lower, rows.lower_limits), ("upper", rows.upper, rows.upper_limits)):
        kept = np.flatnonzero(np.isfinite(bound))
        relation = (centre - spread)[kept] >= bound[kept] if side == "lower" else (centre + spread)[kept] <= bound[kept]
        behind = [named_limit(rows, limits, entry, bound[entry]) for entry in kept.tolist()]
        labels = [rows.labels[entry] for entry in kept]
        model = model.with_rows(
            model.free_name(f"{rows.name}_{side}"),
            relation,
            labels,
            dim=rows.dim,
            lower_limits=behind,
            upper_limits=behind,
            lazy=rows.dim in ("bus", "terminal"),
        )
    return model


def _with_magnitudes(model: Model, signed: Affine, known: tuple[Vector, Vector], scale: float) -> tuple[Model, Affine]:
    """Linear expressions that are at least ``abs(signed)``.

    If ``known`` gives an entry's sign, a row enforces it. Otherwise the entry gets a variable, which equal entries
    share.
    """
    low, high = signed.range(*known)
    sign = np.where(low > 0, 1.0, np.where(high < 0, -1.0, 0.0))
    matrix = signed.matrix.copy()
    matrix.eliminate_zeros()
    matrix.sort_indices()
    seen: dict[tuple[bytes, bytes, float], int] = {}
    copy_of = np.array(
        [
            seen.setdefault((matrix.indices[a:b].tobytes(), matrix.data[a:b].tobytes(), signed.constant[row]), row)
            for row, (a, b) in enumerate(pairwise(matrix.indptr))
        ],
        dtype=np.intp,
    )
    first = np.unique(copy_of)
    fixed, open_ = first[sign[first] != 0], first[sign[first] == 0]
    name = model.free_name("magnitude")
    model = model.with_variables(name, range(len(open_)), lower=0, scale=scale)
    model = model.with_rows(model.free_name("magnitude_above"), model[name] >= signed[open_])
    model = model.with_rows(model.free_name("magnitude_below"), model[name] >= -signed[open_])
    model = model.with_rows(model.free_name("known_sign"), signed[fixed] * sign[fixed] >= 0)
    place = np.zeros(len(signed), dtype=np.intp)
    place[np.r_[fixed, open_]] = np.arange(len(first))
    return model, Affine.join([signed[fixed] * sign[fixed], model[name]])[place[copy_of]]


def _with_tangent_below(
    model: Model, cones: Cones, rays: Vector, spreads: list[Affine], scale: Vector, mva: float
) -> Model:
    """Keeps the lower end of l under a tangent plane of the convex (P² + Q²)/v, all over the box."""
    (a, b), (x, y, u, w) = rays, spreads
    at_worst = cones.tangents(np.arange(len(cones)), a, b) - 2 * abs(a) * x - 2 * abs(b) * y - (a * a + b * b) * u + w
    pad = PAD * (scale + 2 * (abs(a) + abs(b)) * mva + a * a + b * b)
    model = model.with_rows(model.free_name(f"{cones.name}_tangent"), at_worst >= pad, cones.labels, dim=cones.dim)
    name = model.free_name(f"{cones.name}_voltage")
    return model.with_rows(name, cones.u - u >= _LEAST_V, cones.labels, dim=cones.dim, lazy=True)
