"""Turn the declarations, once their data is complete, into the statements of a program."""

import math
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from almdsl import limits
from almdsl.errors import Diagnostic, ErrorLog, ModelError, Span
from almdsl.front.alm import clocks
from almdsl.front.alm.declarations.conditions import attribute_tests
from almdsl.front.alm.declarations.tables import Defined, Table
from almdsl.front.alm.evaluation.bounds import declared_bounds, integrality, typical_sizes
from almdsl.front.alm.evaluation.complements import as_pair
from almdsl.front.alm.evaluation.context import Reader
from almdsl.front.alm.evaluation.entities import Entity
from almdsl.front.alm.evaluation.evaluate import Evaluator
from almdsl.front.alm.evaluation.frame import Frame
from almdsl.front.alm.evaluation.vectors import Listed, elements_of, shape_of
from almdsl.front.alm.selection import Selection
from almdsl.front.alm.syntax import tree
from almdsl.front.alm.timeline import Timeline
from almdsl.ir import algebra
from almdsl.ir.blocks import Block
from almdsl.ir.builder import Builder
from almdsl.ir.columns import Array, Index, atom_at, first_true, show_atom, show_shape
from almdsl.ir.expressions import Expression, Read, varies
from almdsl.ir.members import SCALAR, Enumeration, Members
from almdsl.ir.program import ALL, Complements, Objective, Part, Parts, Program, Setting

_FLIPPED = {"<=": ">=", ">=": "<=", "=": "="}


def _whole(value: Any) -> Parts:
    return (Part(ALL, value),)


def _unless(usual: float, value: Any) -> Parts:
    return () if algebra.is_number(value, usual) else _whole(value)


class Instantiation:
    def __init__(
        self, name: str, commands: Selection, errors: ErrorLog, relax_integers: bool
    ) -> None:
        self.commands, self.errors, self.relax_integers = commands, errors, relax_integers
        self.entities: list[Entity] = commands.entities
        self.builder = Builder(name)
        self.blocks: dict[str, Block] = {}
        readers: dict[str, Reader] = {}
        for table in self._tables("var") + self._tables("input"):
            with errors:
                _ = table.members
        errors.raise_if_any()
        self.timeline = Timeline(commands, self._tables("var"))
        for kind, declare in (("var", self.builder.variables), ("input", self.builder.inputs)):
            for table in self._tables(kind):
                block = declare(table.name, table.span, table.members, **self._axes(table))
                self.blocks[table.name] = block
                readers[table.name] = partial(_read, block.first, kind == "var")
        commands.scope.time_roles = clocks.roles_of(self._tables("var"))
        self.evaluator = Evaluator(commands.scope, readers, is_symbolic=True)

    def _tables(self, kind: str) -> list[Table]:
        return [e for e in self.entities if isinstance(e, Table) and self.commands.role(e) == kind]

    def _axes(self, entity: Entity) -> dict[str, Any]:
        timeless = self.timeline.timeless(entity.name, entity.members)
        return {"dummies": entity.dummies, "timeless": timeless}

    def program(
        self, checks: list[tree.Check], settings: dict[str, Setting], notes: tuple[Diagnostic, ...]
    ) -> Program:
        for table in self._tables("input"):
            with self.errors:
                self.builder.set_defaults(self.blocks[table.name], self._add_input(table))
        for entity in self.entities:
            with self.errors:
                if isinstance(entity, Defined) and getattr(entity.declaration, "is_given", False):
                    self._add_conditions(entity)
        for check in checks:
            with self.errors:
                self._add_check(check)
        for entity in self.entities:
            with self.errors:
                if isinstance(entity, Table) and entity.kind == "var" and entity.members.size:
                    self._add_variable(entity)
                elif isinstance(entity.declaration, tree.Constraint):
                    self._add_constraint(entity, entity.declaration)
        with self.errors:
            self._add_objective()
        time = None
        with self.errors:
            if self.commands.scope.time_roles is not None:
                equations = frozenset(
                    e.name for e in self.entities if clocks.is_equation(e.declaration)
                )
                time = clocks.time_of(self._tables("var"), self.blocks, self.evaluator, equations)
        for holds, fault in self.evaluator.requirements.values():
            assert fault.span is not None
            self.builder.require(Block("", fault.span, SCALAR, 0), holds, fault.span, fault)
        self.errors.raise_if_any()
        return self.builder.program(
            horizon=self.timeline.horizon,
            time=time,
            settings=settings,
            notes=(*notes, *islice(self.commands.evaluator.notes.values(), limits.REPORTED_ERRORS)),
            kinks=tuple(self.evaluator.kinks.values()),
            suspects=tuple(self.evaluator.suspects.values()),
        )

    # ---- Inputs and checks

    def _add_input(self, table: Table) -> Array:
        positions = np.arange(table.members.size)
        if len(positions) == 0:
            return np.zeros(0)
        values = table.read(positions, self.evaluator, table.span)
        for span, holds in attribute_tests(table, positions, values, self.evaluator):
            self.builder.require(self.blocks[table.name], holds, span)
        if table.rule is None:
            return np.where(table.state[1], table.state[0], np.nan)
        return np.array(table.values_at(positions, table.span))

    def _add_conditions(self, tied: Defined) -> None:
        """Those of a module's parameter hold for the inputs that its import gives."""
        positions = np.arange(tied.members.size)
        if len(positions) == 0 or len(tied.attributes) == 1:
            return
        values = tied.read(positions, self.evaluator, tied.span)
        declared = Table(tied.declaration, "input", tied.evaluator)
        for span, holds in attribute_tests(declared, positions, values, self.evaluator):
            if not varies(holds):
                fault = Diagnostic(f"what is given for `{tied.name}` is not `{span.text}`", span)
                self.builder.require(tied.block(), holds, span, fault)

    def _add_check(self, check: tree.Check) -> None:
        frame = self.evaluator.root
        if check.domain is not None:
            frame = self.evaluator.sets.expand(check.domain, frame).frame
        holds = self.evaluator.scalar(check.condition, frame) if frame.count else 1.0
        if varies(holds):
            raise ModelError("a check cannot depend on variables", check.span, "use a constraint")
        if isinstance(holds, Expression):
            block = Block("", check.span, SCALAR, 0, (frame.count,))
            self.builder.require(block, holds, check.condition.span)
        elif (row := first_true(holds == 0)) is not None:
            message = f"this check fails{frame.where(row)}"
            raise ModelError(message, check.condition.span, "correct the data, or the check")

    # ---- Variables

    def _add_variable(self, table: Table) -> None:
        block, positions = self.blocks[table.name], np.arange(table.members.size)
        if (discrete := integrality(table)) and not self.relax_integers:
            raise ModelError(
                f"`{table.name}` is an integer variable, which is not supported",
                discrete.span,
                "`--relax-integers` solves the model with the condition left out",
            )
        lower, upper = declared_bounds(table, positions, self.evaluator)
        self._refuse_crossing(lower, upper, block, table.span)
        typical = typical_sizes(table, positions, self.evaluator)
        starts, fixed = self._starts(table), []
        is_fixed = self.commands.switched(table) if self.commands.switches(table) else None
        for own, value in starts:
            if not _may_be_finite(value):
                raise ModelError(f"the start of `{table.name}` is not finite", table.span)
            if is_fixed is not None and len(rows := np.flatnonzero(is_fixed[own])):
                fixed.append(Part(positions[own][rows], algebra.take(value, rows)))
        self.builder.describe(
            block,
            lower=(*_unless(-math.inf, lower), *fixed),
            upper=(*_unless(math.inf, upper), *fixed),
            start=starts,
            typical=_whole(typical) if table.attribute("typical") else (),
        )

    def _starts(self, table: Table) -> Parts:
        """A rule that reads inputs is kept as an expression, under any values that were given."""
        positions, entities = np.arange(table.members.size), self.commands.scope.entities
        kinds = {entities[name].kind for name in table.reads if name in entities}
        if table.rule and not kinds <= {"param", "set"}:
            value = table.for_members(table.rule, positions, self.evaluator)
            if not varies(value) or clocks.role_of(table):
                given = np.flatnonzero(table.state[2])
                overrides = [Part(given, table.values_at(given, table.span))] if len(given) else []
                return (Part(ALL, value), *overrides)
        return _whole(table.values_at(positions if table.is_indexed else 0, table.span))

    def _refuse_crossing(self, lower: Any, upper: Any, block: Block, span: Span) -> None:
        if isinstance(lower, Expression) or isinstance(upper, Expression):
            return
        row = first_true((lower > upper) | (lower == math.inf) | (upper == -math.inf))
        if row is not None:
            raise ModelError(
                f"the bounds of {block.label(block.first + row)} cross: it must be"
                f" >= {show_atom(atom_at(lower, row))} and <= {show_atom(atom_at(upper, row))}",
                span,
                "no value can meet both; swap or correct them",
            )

    # ---- Constraints and the objective

    def _add_constraint(self, entity: Entity, statement: tree.Constraint) -> None:
        statement, other = as_pair(statement)
        _check_relations(statement)
        members, frame = entity.members, self.evaluator.root
        kept = np.arange(members.size)
        if self.commands.switches(entity):
            kept = kept[~self.commands.switched(entity)]
        next_block = partial(self.builder.next_constraints, entity.name, entity.span)
        if members.size == 0:
            self.builder.constrain(next_block(members, **self._axes(entity)), ())
        if len(kept) == 0:
            return
        if entity.is_indexed:
            frame = entity.frame_at(kept, self.evaluator)
        if len(kept) < members.size:
            members = Members([Enumeration([column[kept] for column in members.columns()])])
        sides = [self.evaluator.number(side, frame) for side in statement.sides]
        try:
            shape = shape_of(frame.vectors.elementwise(lambda *_: 0.0, sides))
            body, lower, upper = self._body_and_limits(statement, sides, frame)
        except ModelError as error:
            raise error.at(statement.sides[0].span.through(statement.sides[-1].span)) from None
        is_held_from_below = not algebra.is_number(lower, -math.inf)
        block = next_block(members, components=shape, **self._axes(entity))
        if block.size == 0:
            return
        length = math.prod(shape)
        if isinstance(body, Listed):
            parts = tuple(Part(slice(k, None, length), e) for k, e in enumerate(body.elements))
        else:
            parts = _whole(frame.vectors.packed(body, length) if shape else body)
        if shape:
            lower, upper = (frame.vectors.packed(limit, length) for limit in (lower, upper))
        self._refuse_crossing(lower, upper, block, entity.span)
        self.builder.constrain(block, parts, _unless(-math.inf, lower), _unless(math.inf, upper))
        if other is not None:
            partner = self._partner(other, is_held_from_below, frame)
            if shape_of(partner) not in (shape, ()):
                shapes = f"{show_shape(shape)} and {show_shape(shape_of(partner))}"
                message = f"the two sides of `complements` are {shapes}"
                raise ModelError(message, other.sides[0].span, "give both the same shape")
            if shape:
                body, partner = (frame.vectors.packed(side, length) for side in (body, partner))
            rows = np.arange(block.size)
            self.builder.complement(Complements(block, rows, body, lower, upper, partner))

    def _partner(self, other: tree.Constraint, is_held_from_below: bool, frame: Frame) -> Any:
        """Of two inequalities, the second's slack, signed as the first's limit asks."""
        sides = [self.evaluator.number(side, frame) for side in other.sides]
        if not other.relations:
            return sides[0]
        order = 1 if (other.relations == (">=",)) == is_held_from_below else -1
        try:
            return frame.vectors.elementwise(algebra.subtract, sides[::order])
        except ModelError as error:
            raise error.at(other.sides[0].span.through(other.sides[-1].span)) from None

    def _body_and_limits(
        self, statement: tree.Constraint, sides: list[Any], frame: Frame
    ) -> tuple[Any, Any, Any]:
        has_variables = [any(map(varies, elements_of(side))) for side in sides]
        relation = statement.relations[0]
        if len(sides) == 3:
            for end in (0, 2):
                if has_variables[end]:
                    message = "the limits of a range cannot depend on variables"
                    raise ModelError(message, statement.sides[end].span, "write two constraints")
            return (sides[1], *(sides[::2] if relation == "<=" else sides[::-2]))
        body, limit = sides
        if all(has_variables):
            body, limit = frame.vectors.elementwise(algebra.subtract, sides), 0.0
        elif has_variables[1]:
            body, limit, relation = limit, body, _FLIPPED[relation]
        return (
            body,
            -math.inf if relation == "<=" else limit,
            math.inf if relation == ">=" else limit,
        )

    def _add_objective(self) -> None:
        candidates = (
            (entity, position)
            for entity in self.entities
            if entity.kind == "objective"
            for position in np.flatnonzero(~self.commands.switched(entity))[:1].tolist()
        )
        chosen = self.commands.objective or next(candidates, None)
        if chosen is None:
            return
        entity, position = chosen
        statement = entity.declaration
        assert isinstance(statement, tree.Objective)
        frame = entity.frame_at(np.array([position]), self.evaluator)
        value = self.evaluator.scalar(statement.body, frame)
        block = Block(entity.label(position), entity.span, SCALAR, 0)
        self.builder.objective = Objective(block, value, statement.maximize)


def _may_be_finite(value: Any) -> bool:
    if isinstance(value, float):
        return math.isfinite(value)
    return isinstance(value, Expression) or bool(np.isfinite(value).all())


def _read(first: int, is_variable: bool, members: Index) -> Read:
    return Read(first + members, is_variable)


def _check_relations(statement: tree.Constraint) -> None:
    relations, sides = statement.relations, statement.sides
    span = sides[0].span.through(sides[-1].span)
    if not relations:
        raise ModelError(
            "this constraint compares nothing", span, "add `<=`, `>=` or `=` and a limit"
        )
    for relation in relations:
        if relation == "!=":
            raise ModelError(
                "a constraint cannot use `!=`", span, "choose a side with `<=` or `>=`"
            )
        if relation in ("<", ">"):
            raise ModelError("a constraint cannot be strict", span, f"write `{relation}=`")
    if relations not in (("<=",), (">=",), ("=",), ("<=", "<="), (">=", ">=")):
        raise ModelError(
            "a range has the form `low <= body <= high`", span, "write two constraints"
        )
