"""The functions that a model defines: as values, and in calls."""

from collections.abc import Container, Sequence
from typing import Any

from almdsl import limits
from almdsl.errors import ModelError, Span, counted
from almdsl.front.alm.evaluation.bodies import Body, LoopBudget
from almdsl.front.alm.evaluation.context import Context
from almdsl.front.alm.evaluation.frame import Frame, FunctionValue, Unset
from almdsl.front.alm.evaluation.scope import CONSTANTS
from almdsl.front.alm.syntax import tree


class Functions:
    def __init__(self, evaluator: Context, builtins: Container[str]) -> None:
        self._evaluator, self._scope, self._builtins = evaluator, evaluator.scope, builtins
        self.depth = self._nested_calls = 0
        self._budget = LoopBudget()

    def declared(
        self, name: str, member: Sequence[tree.Expression], frame: Frame
    ) -> FunctionValue | None:
        if (definition := self._scope.functions.get(name)) is None:
            return None
        key = self._evaluator.key(member, frame) if member else []
        if len(key) != len(definition.member):
            module, _, own = name.rpartition(".")
            message = f"`{name}` needs {counted(len(definition.member), 'subscript')}"
            remedy = f"say whose it is, as in `{module}[i].{own}`"
            raise ModelError(f"{message}, not {len(key)}", None, remedy)
        return FunctionValue(name, definition, tuple(key))

    def called(self, node: tree.Call, frame: Frame) -> FunctionValue | None:
        """What a call calls, unless it has a built-in function's own name."""
        if node.name in frame.visible and isinstance(passed := frame[node.name], FunctionValue):
            return passed
        return None if node.is_builtin else self.declared(node.name, node.member, frame)

    def named_by(self, node: tree.Expression, frame: Frame) -> FunctionValue | None:
        """The function that an expression stands for, if it does."""
        base, member = node[1:] if isinstance(node, tree.Subscripted) else (node, ())
        if not isinstance(base, tree.Reference):
            return None
        name = base.name
        if name in frame.visible:
            return frame[name] if base is node and isinstance(frame[name], FunctionValue) else None
        if name in self._scope.functions and (name not in CONSTANTS or base is not node):
            is_plain = base is node or self._scope.functions[name].member
            return self.declared(name, member, frame) if is_plain else None
        is_builtin = base is node and name in self._builtins and name not in self._scope.entities
        return FunctionValue(name, None) if is_builtin else None

    def value(self, node: tree.Expression, frame: Frame) -> Any:
        """The value of an argument or a local name, which may be a function."""
        return self.named_by(node, frame) or self._evaluator.value(node, frame)

    def call(self, function: FunctionValue, arguments: list[Any], frame: Frame) -> Any:
        definition = function.definition
        assert definition is not None
        count = len(definition.parameters)
        check_arity(function.name, len(arguments), count, count, None)
        self._nested_calls += 1
        if not self.depth:
            self._nested_calls, self._budget = 0, LoopBudget()
        if self.depth >= limits.CALL_DEPTH or self._nested_calls > limits.NESTED_CALLS:
            limit = f"{limits.CALL_DEPTH} deep and {limits.NESTED_CALLS:,} in all"
            remedy = "end the recursion with an `if` on parameters or indices"
            raise ModelError(f"calls of `{function.name}` pass the limit of {limit}", None, remedy)
        inner = Frame(frame.count, dict(zip(definition.member, function.member)))
        self.depth += 1
        try:
            body = Body(self._evaluator, definition, self.value, self._budget)
            return body.result(arguments, inner)
        finally:
            self.depth -= 1


def not_a_number(name: str, value: FunctionValue | Unset) -> ModelError:
    if isinstance(value, Unset):
        word, line = value.block.span.text, value.block.span.line
        message = f"`{name}` has no value here: it is set only within the `{word}` of line {line}"
        return ModelError(message, None, f"give it a first value before that `{word}`")
    message = f"`{name}` is the function `{value.name}`, but a number is needed here"
    return ModelError(message, None, f"call it, as in `{name}(...)`, or pass a number for it")


def check_arity(name: str, given: int, fewest: int, most: float, span: Span | None) -> None:
    if not fewest <= given <= most:
        bound = "" if fewest == most else "at least " if given < fewest else "at most "
        needed = counted(fewest if given < fewest else int(most), "argument")
        remedy = "add the missing ones" if given < fewest else "remove the extra ones"
        raise ModelError(f"`{name}` takes {bound}{needed}, not {given}", span, remedy)
