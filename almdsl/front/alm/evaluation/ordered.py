"""Functions of sets. Every set keeps the order in which its members were given."""

from typing import Any

import numpy as np

from almdsl.errors import ModelError
from almdsl.front.alm.evaluation.context import Context
from almdsl.front.alm.evaluation.frame import Frame
from almdsl.front.alm.evaluation.vectors import check_size
from almdsl.front.alm.syntax import tree
from almdsl.ir import algebra
from almdsl.ir.columns import atom_at, first_true, show_atom, spread
from almdsl.ir.members import MISSING, Members

SET_FUNCTIONS: dict[str, tuple[int, float]] = {
    **dict.fromkeys(["card", "arity", "first", "last"], (1, 1)),
    **dict.fromkeys(["ord", "ord0"], (1, 2)),
    **dict.fromkeys(["next", "prev", "nextw", "prevw"], (1, 3)),
    "member": (2, 2),
}
NATURAL_ORDERS = ("Integers", "Reals", "ASCII", "Display")


def ordered_by(
    evaluator: Context, members: Members, order: tree.Expression, frame: Frame
) -> Members:
    """The members of a set that is declared `ordered by` another."""
    is_reversed = isinstance(order, tree.Prefix) and order.operator == "reversed"
    order = order.operand if isinstance(order, tree.Prefix) and is_reversed else order
    check_size(members.size)
    keys = members.keys()
    if order.span.text in NATURAL_ORDERS and not evaluator.sets.is_set(order):
        keys.sort(key=lambda key: [(isinstance(part, str), part) for part in key])
    else:
        rows = frame.child(np.zeros(members.size, dtype=np.intp))
        places = evaluator.sets.positions(order, list(members.columns()), rows)
        if (row := first_true(places == MISSING)) is not None:
            message = f"{','.join(map(show_atom, keys[row]))} is not in `{order.span.text}`"
            raise ModelError(message, order.span, "order the set by one that has all its members")
        keys = [keys[row] for row in np.argsort(places)]
    return Members.listing(reversed(keys) if is_reversed else keys, members.dimension)


def set_function(evaluator: Context, node: tree.Call, frame: Frame) -> Any:
    name, arguments, sets = node.name, node.arguments, evaluator.sets
    if name == "arity":
        return float(sets.dimension(arguments[0], frame.visible))
    if name == "card":
        return sets.sizes(arguments[0], frame)
    if name in ("first", "last"):
        places = sets.sizes(arguments[0], frame) - 1 if name == "last" else 0.0
        return _member_at(evaluator, arguments[0], places, frame)
    if name == "member":
        return _member_at(
            evaluator, arguments[1], evaluator.constant(arguments[0], frame) - 1, frame
        )

    within = _set_meant(node, frame)
    if within is None:
        remedy = f"name the set too, as in `{name}({arguments[0].span.text}, S)`"
        raise ModelError(f"`{name}` cannot tell which set is meant", None, remedy)
    member = evaluator.atom(arguments[0], frame)
    positions = sets.positions(within, [member], frame)
    if name != "ord0" and (row := first_true(positions == MISSING)) is not None:
        message = f"{show_atom(atom_at(member, row))} is not in `{within.span.text}`"
        raise ModelError(message + frame.where(row), None, "test it first with `in`")
    if name.startswith("ord"):
        return positions + 1.0
    distance = evaluator.constant(arguments[2], frame) if len(arguments) > 2 else 1.0
    places = positions + (distance if name.startswith("next") else -distance)
    base = within.base if isinstance(within, tree.Subscripted) else within
    entity = evaluator.scope.entities.get(tree.name_of(base))
    if name.endswith("w") or (entity and entity.attribute("circular")):
        places = places % sets.sizes(within, frame)
    return _member_at(evaluator, within, places, frame)


def _set_meant(node: tree.Call, frame: Frame) -> tree.Expression | None:
    """The set that a call names, or else the one that its first argument is taken from."""
    if node.name in ("first", "last", "member") or len(node.arguments) > 1:
        return node.arguments[min(1, len(node.arguments) - 1)]
    member = node.arguments[0]
    if isinstance(member, tree.Call) and member.name in SET_FUNCTIONS and member.arguments:
        return _set_meant(member, frame)
    return frame.ranges_over.get(member.name) if isinstance(member, tree.Reference) else None


def _member_at(evaluator: Context, node: tree.Expression, places: Any, frame: Frame) -> Any:
    places, found = spread(places, frame.count), []
    for members, rows in evaluator.sets.by_rows(node, frame):
        own = places[rows]
        row = first_true((own < 0) | (own >= members.size) | (own != np.floor(own)))
        if row is not None:
            raise ModelError(
                f"`{node.span.text}` has no member number {show_atom(own[row] + 1)}"
                + frame.where(rows[row]),
                remedy="leave out the end with a condition, or wrap round with `nextw` and `prevw`",
            )
        if members.dimension != 1:
            raise ModelError(
                "a set of tuples has no order", node.span, "use a set of single members"
            )
        found.append((members.at(own.astype(np.intp))[0], rows))
    return algebra.merge(found, frame.count)
