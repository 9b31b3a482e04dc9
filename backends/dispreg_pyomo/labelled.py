"""A model as a Pyomo model that a person can read and extend."""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo

from dispreg.optim.solvers.authoring import Cones, Labels, Model, Rows, Variables, with_cone_signs
from dispreg_common.labels import plain_labels
from dispreg_pyomo.expressions import cone_relations, row_relations, side

# Pyomo's solvers take a component with one of these names for a suffix.
_SUFFIXES = {"dual", "rc", "slack", "scaling_factor", "priority", "direction", "sosno", "ref"}


def labelled_model(model: Model) -> pyo.ConcreteModel:
    """One component for each block, indexed by a set that is named after its dimension.

    A name that is taken gains a trailing ``_``. The ``doc`` of each component is its block's own name.
    """
    model = with_cone_signs(model)
    native = pyo.ConcreteModel("dispreg")
    block_names = {*model.variables, *model.rows, *model.cones}
    sets: dict[tuple[str, Labels], Any] = {}

    def add(name: str, component: Any, is_block: bool = True) -> Any:
        # Blocks, sets and the model's own attributes share one namespace, in which a block has first claim.
        while hasattr(native, name) or name in _SUFFIXES or (name in block_names and not is_block):
            name, is_block = name + "_", False
        native.add_component(name, component)
        return component

    def index(block: Variables | Rows | Cones) -> Any:
        key = block.dim, plain_labels(block)
        if key not in sets:
            name = f"{block.name}_{block.dim}" if any(dim == block.dim for dim, _ in sets) else block.dim
            sets[key] = add(name, pyo.Set(initialize=key[1], dimen=1), is_block=False)
        return sets[key]

    def add_constraints(block: Rows | Cones, relations: list[Any]) -> None:
        by_label = dict(zip(index(block), relations, strict=True))
        add(block.name, pyo.Constraint(index(block), rule=lambda _, label: by_label[label], doc=block.name))

    variables: list[Any] = []
    for block in model.variables.values():
        domain = pyo.Integers if block.integer else pyo.Reals
        component = add(block.name, pyo.Var(index(block), domain=domain, doc=block.name))
        for variable, lower, upper in zip(component.values(), block.lower, block.upper, strict=True):
            variable.bounds = side(lower), side(upper)
            variables.append(variable)
    for rows in model.rows.values():
        add_constraints(rows, row_relations(variables, rows.matrix, rows.lower, rows.upper))
    for cones in model.cones.values():
        add_constraints(cones, cone_relations(variables, cones))
    return native
