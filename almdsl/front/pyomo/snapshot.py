"""Take what is active in a Pyomo model, as it now stands."""

import math
from collections.abc import Iterable
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.suffix import SuffixFinder
from pyomo.core.expr import NegationExpression, SumExpression

from almdsl.errors import ModelError, counted
from almdsl.front.nl.conventions import IPOPT_INFINITY, typical_sizes
from almdsl.front.nl.forest import NUMBER
from almdsl.front.nl.segments import SCALING
from almdsl.front.pyomo.model import Labels, PyomoModel
from almdsl.front.pyomo.walk import Walker
from almdsl.workload import heavy_work

_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix)
_Limit = tuple[float, int]  # A number, and the tree that takes its place or -1.


class Snapshot(NamedTuple):
    """The arrays, and Pyomo's objects in their order."""

    model: PyomoModel
    variables: list[Any]
    constraints: list[Any]
    objective: Any
    settled: list[tuple[Any, float]]  # Each constraint with no free variable, and its violation.


def snapshot(
    model: Any, *, has_inputs: bool, uses_scaling: bool = False, relax_integers: bool = False
) -> Snapshot:
    """With numbers for names. Parameters and fixed variables become inputs, or else constants."""
    walker = Walker(lambda _: has_inputs, merges=True)
    return _taken(model, walker, False, uses_scaling, relax_integers)


def with_named_inputs(model: Any, inputs: Iterable[Any] | None) -> PyomoModel:
    chosen = None if inputs is None else set(map(id, _members_of(inputs)))
    walker = Walker(lambda leaf: chosen is None or id(leaf) in chosen, merges=False)
    taken = _taken(model, walker, True, True, False)
    labels = Labels(
        [variable.name for variable in taken.variables],
        [constraint.name for constraint in taken.constraints],
        [leaf.name for _, leaf in walker.inputs.values()],
        "" if taken.objective is None else taken.objective.name,
    )
    return taken.model._replace(name=model.local_name, labels=labels)


def _members_of(inputs: Any) -> Iterable[Any]:
    for given in [inputs] if hasattr(inputs, "ctype") else inputs:
        ctype = getattr(given, "ctype", None)
        is_mutable = ctype is pyo.Param and given.parent_component().mutable
        members = list(given.values()) if ctype and given.is_indexed() else [given]
        if ctype is pyo.Var and (fixed := [member for member in members if member.fixed]):
            yield from fixed
        elif is_mutable:
            yield from members
        else:
            message = f"{getattr(given, 'name', repr(given))} cannot be an input"
            raise ModelError(message, remedy="give mutable parameters and fixed variables")


def _taken(
    model: Any, walker: Walker, keeps_settled: bool, uses_scaling: bool, relax_integers: bool
) -> Snapshot:
    _check_components(model)
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        message = f"the model has {counted(len(objectives), 'active objective')}"
        raise ModelError(message, remedy="deactivate all but one")
    constraints, settled, bodies, row_limits = [], [], [], []
    with heavy_work():
        for constraint in model.component_data_objects(pyo.Constraint, active=True):
            lower, body, upper = constraint.to_bounded_expression()
            if lower is not None and lower is upper and not pyo.is_constant(lower):
                lower, body, upper = 0.0, SumExpression([body, NegationExpression((lower,))]), 0.0
            tree, (_, value) = walker.tree(body, keeps_settled)
            if tree < 0:
                least, most = _value(lower, -math.inf), _value(upper, math.inf)
                settled.append((constraint, max(least - value, value - most, 0.0)))
                if not keeps_settled or math.isclose(value, min(max(value, least), most)):
                    continue
            constraints.append(constraint)
            bodies.append(walker.keep([NUMBER, 0, value]) if tree < 0 else tree)
            row_limits.append(_limits(walker, lower, upper))
        for objective in objectives:
            tree, (_, value) = walker.tree(objective.expr)
            bodies.append(walker.keep([NUMBER, 0, value]) if tree < 0 else tree)
        variables = [variable for _, variable in walker.variables.values()]
        pairs = [_limits(walker, *_bounds(variable, relax_integers)) for variable in variables]
    limits = np.array(pairs + row_limits, dtype=float).reshape(-1, 2, 2).T
    lengths = np.array([len(tree) // 3 for tree in walker.trees], dtype=np.intp)
    factors = np.zeros(len(variables))
    if uses_scaling:
        factors[:] = list(map(SuffixFinder(SCALING, 0.0, context=model).find, variables))
    arrays = PyomoModel(
        name="model",
        nodes=np.fromiter(chain.from_iterable(walker.trees), float).reshape(-1, 3),
        roots=np.cumsum(lengths) - lengths,
        bodies=np.array(bodies, dtype=np.intp),
        limits=limits[0],
        limit_trees=limits[1].astype(np.intp),
        typical=typical_sizes(factors),
        maximize=any(objective.sense == pyo.maximize for objective in objectives),
        start=np.array([variable.value or 0.0 for variable in variables], dtype=float),
        input_values=np.array(walker.values, dtype=float),
    )
    return Snapshot(arrays, variables, constraints, next(iter(objectives), None), settled)


def _check_components(model: Any) -> None:
    if not hasattr(model, "component_data_objects"):
        raise ModelError(f"a {type(model).__name__} is not a Pyomo model", remedy="give a block")
    if not model.is_constructed():
        raise ModelError("the model is abstract", remedy="solve `model.create_instance(data)`")
    for ctype in model.collect_ctypes(active=True):
        if issubclass(ctype, ActiveComponent) and ctype not in _UNDERSTOOD:
            for component in model.component_data_objects(ctype, active=True):
                message = f"{component.name} is a {ctype.__name__}, which is not supported"
                raise ModelError(message, remedy="apply the transformation that expands it")


def _value(limit: Any, otherwise: float) -> float:
    return otherwise if limit is None else float(pyo.value(limit))


def _bounds(variable: Any, relax_integers: bool) -> tuple[Any, Any]:
    if not relax_integers and not variable.is_continuous():
        remedy = "almdsl solves continuous problems; `relax_integers` drops integrality"
        raise ModelError(f"{variable.name} is an integer variable", remedy=remedy)
    return variable.lower, variable.upper


def _limits(walker: Walker, lower: Any, upper: Any) -> tuple[_Limit, _Limit]:
    def limit(given: Any, sign: int) -> _Limit:
        value = _value(given, sign * math.inf)
        if sign * value >= IPOPT_INFINITY and (given is None or lower is not upper):
            return sign * math.inf, -1
        tree = -1 if type(given) in (int, float) else walker.tree(given)[0]
        return (value, -1) if tree < 0 else (sign * math.inf, tree)

    return limit(lower, -1), limit(upper, 1)
