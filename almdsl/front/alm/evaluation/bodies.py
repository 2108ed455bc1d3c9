"""Run the steps of a function's body, on all the rows of a call at once. Loops are written out."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from almdsl import limits
from almdsl.errors import ModelError, Span, counted
from almdsl.front.alm.evaluation.context import Context
from almdsl.front.alm.evaluation.frame import Frame, FunctionValue, Unset
from almdsl.front.alm.evaluation.independents import Marks, independent_names
from almdsl.front.alm.evaluation.subscripts import places_in
from almdsl.front.alm.evaluation.vectors import Listed, named, shape_of
from almdsl.front.alm.syntax import tree
from almdsl.ir import algebra
from almdsl.ir.columns import Array, same_or_column, show_shape, sorted_once, spread
from almdsl.ir.expressions import Expression
from almdsl.ir.members import Progression


class LoopBudget:
    """What the loops of one call have done, with those of the calls within it."""

    def __init__(self) -> None:
        self.open_loops: list[Span] = []
        self._steps = self._elements = 0

    def spend(self, steps: int = 0, elements: int = 0) -> None:
        if not self.open_loops:
            return
        self._steps += steps
        self._elements += elements
        if self._steps > limits.FUNCTION_LOOP_STEPS:
            excess = f"take more than the limit of {limits.FUNCTION_LOOP_STEPS:,} steps"
        elif self._elements > limits.FUNCTION_LOOP_ELEMENTS:
            excess = f"set more than the limit of {limits.FUNCTION_LOOP_ELEMENTS:,} elements"
        else:
            return
        remedy = "check its set; `sum {i in S} ...` and vectors do many members in one step"
        raise ModelError(f"the loops of one call {excess}", self.open_loops[-1], remedy)


class Body:
    """One call. Each step takes a frame, and gives one with the names as they are after it."""

    def __init__(
        self,
        evaluator: Context,
        function: tree.Function,
        value: Callable[[tree.Expression, Frame], Any],
        budget: LoopBudget,
    ) -> None:
        self._evaluator, self._function = evaluator, function
        self._value, self._budget = value, budget
        self._marks = Marks(independent_names(function, evaluator.scope))

    def result(self, arguments: Sequence[Any], frame: Frame) -> Any:
        frame = self._assigned(frame, zip(self._function.parameters, arguments))
        frame = self._run(self._function.body, frame)
        return self._marks.removed_from(self._evaluator.value(self._function.result, frame))

    def _run(self, steps: Iterable[tree.Step], frame: Frame) -> Frame:
        for step in steps:
            try:
                if isinstance(step, tree.LocalLoop):
                    frame = self._loop(step, frame)
                elif isinstance(step, tree.LocalBranch):
                    frame = self._branch(step, frame)
                elif isinstance(step, tree.Unpacking):
                    frame = self._assigned(frame, self._parts(step, frame))
                elif step.elements is None:
                    frame = self._assigned(frame, [(step.name, self._value(step.value, frame))])
                else:
                    changed = self._changed(step, step.elements, frame)
                    frame = frame.updated(
                        {step.name: self._marks.marked(step.name, changed, frame)}
                    )
            except ModelError as error:
                raise error.at(step.span) from None
        return frame

    def _assigned(self, frame: Frame, values: Iterable[tuple[str, Any]]) -> Frame:
        names = {}
        for name, value in values:
            self._budget.spend(elements=math.prod(shape_of(value)))
            names[name] = named(name, self._marks.marked(name, value, frame))
        return frame.updated(names)

    # ---- Parts of vectors

    def _changed(self, step: tree.Local, target: tree.Subscripted, frame: Frame) -> Listed:
        if step.name not in frame.visible:
            message = f"`{step.name}` is no name of this function yet, so it has no elements to set"
            remedy = f"give it a first value, as in `{step.name} = zeros(3);`"
            raise ModelError(message, step.span, remedy)
        whole = self._evaluator.value(target.base, frame)
        try:
            shape, places = places_in(self._evaluator, whole, target, frame)
        except ModelError as error:
            raise error.at(target.span) from None
        value = named(step.name, self._evaluator.number(step.value, frame))
        if shape_of(value) not in (shape, ()):
            shapes = (
                f"{show_shape(shape_of(value))}, but `{target.span.text}` is {show_shape(shape)}"
            )
            raise ModelError(f"this is {shapes}", step.value.span, "give both the same shape")
        length = math.prod(whole.shape)
        self._budget.spend(elements=places.shape[1] if isinstance(whole, Listed) else length)
        elements = list(frame.vectors.listed(whole, length))
        for by_row, element in zip(places.T, frame.vectors.listed(value, places.shape[1])):
            for place in sorted_once(by_row).tolist():
                is_set = by_row == place
                elements[place] = (
                    element
                    if is_set.all()
                    else algebra.apply("select", 1.0 * is_set, element, elements[place])
                )
        return Listed(whole.shape, elements)

    def _parts(self, step: tree.Unpacking, frame: Frame) -> list[tuple[str, Any]]:
        whole = self._evaluator.number(step.value, frame)
        given = [part.domain and self._shape(part.domain, frame) for part in step.parts]
        shapes = _shapes_of_parts(shape_of(whole), given)
        if shapes is None:
            raise ModelError(
                f"this is {show_shape(shape_of(whole))}, which does not split into these"
                f" {counted(len(given), 'part')}",
                step.value.span,
                "parts are equal unless they have a size, as in `[p{1..3}, angle] = s;`",
            )
        whole, first, parts = named(step.parts[0].name, whole), 0, []
        for part, shape in zip(step.parts, shapes):
            places = first + np.arange(math.prod(shape))
            parts.append((part.name, frame.vectors.pick(whole, places, shape)))
            first += len(places)
        return parts

    def _shape(self, domain: tree.Braces, frame: Frame) -> tuple[int, ...]:
        found = [members for members, _ in self._evaluator.sets.by_rows(domain, frame)]
        for members in found:
            if members.factors != tuple(Progression(1, 1, size) for size in found[0].shape):
                message = "the size of a part is a range from 1, the same for every member"
                raise ModelError(message, domain.span, "write it as `{1..3}` or `{1..3, 1..3}`")
        return found[0].shape

    # ---- Loops and branches

    def _loop(self, loop: tree.LocalLoop, frame: Frame) -> Frame:
        """Rows whose sets differ in size go through it together, and each stops when it is done."""
        inner, owners, _ = self._evaluator.sets.expand(loop.indexing, frame)
        dummies = inner.names_since(frame)
        assigned = dict.fromkeys(tree.names_assigned(loop.body))
        for name in assigned.keys() & dummies:
            remedy = "use another name for the value"
            raise ModelError(f"this loop sets its own index `{name}`", loop.indexing.span, remedy)
        frame = frame.updated({n: Unset(loop) for n in assigned if not _has_value(frame, n)})
        kept = [name for name in assigned if _has_value(frame, name)]
        counts = np.bincount(owners, minlength=frame.count)
        firsts = np.cumsum(counts) - counts
        self._budget.open_loops.append(loop.span)
        self._budget.spend(steps=int(counts.max()))
        for done in range(counts.max()):
            rows = np.flatnonzero(counts > done)
            members = firsts[rows] + done
            indices = {n: same_or_column(algebra.take(inner[n], members)) for n in dummies}
            is_for_all = len(rows) == frame.count
            before = (frame if is_for_all else frame.child(rows)).updated(indices)
            before.ranges_over |= {n: s for n, s in inner.ranges_over.items() if n in dummies}
            after = self._run(loop.body, before)
            if is_for_all:
                frame = frame.updated({name: after[name] for name in kept})
            else:
                others = np.flatnonzero(counts <= done)
                frame = self._merged(frame, kept, [(after, rows), (frame.child(others), others)])
        self._budget.open_loops.pop()
        return frame

    def _branch(self, branch: tree.LocalBranch, frame: Frame) -> Frame:
        condition = self._evaluator.scalar(branch.condition, frame)
        blocks = branch.when_true, branch.when_false
        assigned = dict.fromkeys(tree.names_assigned([branch]))
        frame = frame.updated({n: Unset(branch) for n in assigned if not _has_value(frame, n)})
        if isinstance(condition, Expression):
            return self._selected(branch, condition, assigned, frame)
        holds = spread(condition, frame.count) != 0
        if holds.all() or not holds.any():
            return self._run(blocks[0 if holds.all() else 1], frame)
        rows = np.flatnonzero(holds), np.flatnonzero(~holds)
        ends = [(self._run(block, frame.child(own)), own) for block, own in zip(blocks, rows)]
        kept = [name for name in assigned if all(_has_value(end, name) for end, _ in ends)]
        return self._merged(frame, kept, ends)

    def _merged(self, frame: Frame, names: list[str], ends: list[tuple[Frame, Array]]) -> Frame:
        def merged(name: str) -> Any:
            values = [(end[name], rows) for end, rows in ends]
            _refuse_unlike(name, [value for value, _ in values])
            return frame.vectors.merged(values)

        return self._assigned(frame, [(name, merged(name)) for name in names])

    def _selected(
        self, branch: tree.LocalBranch, condition: Any, names: Iterable[str], frame: Frame
    ) -> Frame:
        """Where the condition is not known yet, each name becomes an `if` expression."""
        ends = [self._run(block, frame) for block in (branch.when_true, branch.when_false)]
        words = "if", "then", "else"
        choice = tree.Conditional(
            branch.span, *(tree.Reference(branch.condition.span, word) for word in words)
        )
        condition, selected = algebra.named("holds", condition), []
        for name in names:
            if all(_has_value(end, name) for end in ends):
                _refuse_unlike(name, values := [end[name] for end in ends])
                parts = Frame(frame.count, dict(zip(words, (condition, *values))))
                selected.append((name, self._evaluator.value(choice, parts)))
        return self._assigned(frame, selected)


def _has_value(frame: Frame, name: str) -> bool:
    return name in frame.visible and not isinstance(frame[name], Unset)


def _refuse_unlike(name: str, values: list[Any]) -> None:
    if any(isinstance(value, FunctionValue) for value in values):
        remedy = "choose between the calls instead: `if c then f(x) else g(x)`"
        raise ModelError(f"`{name}` must be one function for every member", None, remedy)
    if len(shapes := list(dict.fromkeys(filter(None, map(shape_of, values))))) > 1:
        message = f"`{name}` is {show_shape(shapes[0])} in one case, and {show_shape(shapes[1])}"
        raise ModelError(f"{message} in another", None, "give it one shape")


def _shapes_of_parts(
    whole: tuple[int, ...], given: list[tuple[int, ...] | None]
) -> list[tuple[int, ...]] | None:
    """A matrix splits into its rows. In a vector, parts with no size share what is left."""
    if len(whole) != 1:
        is_by_rows = whole[:1] == (len(given),) and {None, whole[1:]}.issuperset(given)
        return [whole[1:]] * len(given) if is_by_rows else None
    left, sharing = whole[0] - sum(math.prod(s) for s in given if s is not None), given.count(None)
    if (left < sharing or left % sharing) if sharing else left:
        return None
    share = (left // sharing,) if left > sharing else ()
    return [share if shape is None else shape for shape in given]
