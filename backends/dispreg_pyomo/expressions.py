"""Sparse rows and cones as Pyomo relations."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from dispreg.optim.solvers.authoring import LP_TOLERANCE, Affine, Cones, Sparse, Vector
from dispreg_common.problem import row_terms


def side(bound: float) -> float | None:
    return float(bound) if math.isfinite(bound) else None


def weighted_sum(factors: Iterable[Any], variables: Iterable[Any]) -> Any:
    return LinearExpression([MonomialTermExpression(term) for term in zip(factors, variables, strict=True)])


def row_relations(variables: Sequence[Any], matrix: Sparse, lower: Vector, upper: Vector) -> list[Any]:
    relations = []
    for (columns, factors), low, high in zip(row_terms(matrix), lower.tolist(), upper.tolist(), strict=True):
        if low == math.inf or high == -math.inf:
            relations.append(pyo.Constraint.Infeasible)
        elif not columns or (side(low) is None and side(high) is None):
            relations.append(_verdict(low <= LP_TOLERANCE and high >= -LP_TOLERANCE))
        else:
            body = weighted_sum(factors, [variables[column] for column in columns])
            relations.append((body, low) if low == high else (side(low), body, side(high)))
    return relations


def cone_relations(variables: Sequence[Any], block: Cones) -> list[Any]:
    """The quadratic constraints. The signs of ``u`` and ``w`` are left to rows or bounds."""
    relations = []
    for x, y, u, w in zip(*(_expressions(variables, part) for part in block.parts), strict=True):
        relation = x**2 + y**2 == u * w if block.kind == "equation" else x**2 + y**2 <= u * w
        relations.append(_verdict(relation) if isinstance(relation, bool) else relation)
    return relations


def _expressions(variables: Sequence[Any], part: Affine) -> list[Any]:
    return [
        constant + sum(factor * variables[column] for column, factor in zip(*terms, strict=True))
        for terms, constant in zip(row_terms(part.matrix), part.constant.tolist(), strict=True)
    ]


def _verdict(holds: bool) -> Any:
    """What stands for a constraint that no variable can change."""
    return pyo.Constraint.Skip if holds else pyo.Constraint.Infeasible
