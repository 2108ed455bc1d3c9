"""Enter a model's declarations into its scope, and check what can be checked without data."""

from collections.abc import Iterator, Sequence

from almdsl.errors import ErrorLog, ModelError, show_choices
from almdsl.front.alm.declarations.rows import ConstraintEntity, ObjectiveEntity
from almdsl.front.alm.declarations.tables import Defined, Table
from almdsl.front.alm.evaluation.calls import FUNCTION_NAMES
from almdsl.front.alm.evaluation.entities import Entity, SetEntity
from almdsl.front.alm.evaluation.evaluate import Evaluator
from almdsl.front.alm.evaluation.ordered import NATURAL_ORDERS
from almdsl.front.alm.evaluation.scope import CONSTANTS, Scope
from almdsl.front.alm.syntax import tree

NUMBER_SETS = ("interval", "Reals", "Integers")
_VALUE_WORDS = (":=", "default", "in", "<=", ">=", "=", "integer", "binary")
_ATTRIBUTES = {
    "set": (":=", "=", "default", "within", "in", "dimen", "ordered", "circular"),
    "param": (*_VALUE_WORDS, "<", ">", "!=", "symbolic"),
    "input": (*_VALUE_WORDS, "<", ">", "!="),
    "var": (*_VALUE_WORDS, "typical", "over"),
    "time": ("from", "to"),
    **dict.fromkeys(["state", "control"], (":=", "default", "in", "<=", ">=", "typical", "over")),
}


def declare(
    statements: Sequence[tree.Statement],
    solves: Sequence[int],
    evaluator: Evaluator,
    errors: ErrorLog,
) -> None:
    """`solves` are the places of the statements that solve. What follows one may use its answer,
    and a slip after the last must not cost that answer."""
    first, last = (solves[0], solves[-1]) if solves else (len(statements), len(statements))
    scope = evaluator.scope
    for statement in statements:
        with errors:
            if isinstance(statement, tree.Function):
                scope.claim(statement.name, statement.span)
                scope.functions[statement.name] = statement
            elif isinstance(statement, tree.Declaration | tree.Constraint | tree.Objective):
                scope.claim(statement.name, statement.span)
                scope.entities[statement.name] = _entity(statement, evaluator)
    for place, statement in enumerate(statements):
        with errors:
            _check_attributes(statement)
        errors.extend(_unknown_names(statement, evaluator) if place <= last else ())
    errors.raise_if_any()
    later = {s.name for s in statements[first:] if isinstance(s, tree.Declaration)}
    _promote_parameters_of_inputs(evaluator, later, errors)
    for place, statement in enumerate(statements):
        with errors:
            if place <= first or isinstance(statement, tree.Constraint | tree.Objective):
                _refuse_frozen_inputs(statement, evaluator.scope)
    errors.raise_if_any()


def _entity(
    statement: tree.Declaration | tree.Constraint | tree.Objective, evaluator: Evaluator
) -> Entity:
    if isinstance(statement, tree.Objective):
        return ObjectiveEntity(statement, evaluator)
    if isinstance(statement, tree.Constraint):
        return ConstraintEntity(statement, evaluator)
    if statement.kind == "set":
        return SetEntity(statement, evaluator)
    for attribute in statement.attributes:
        if statement.kind == "var" and attribute.word == "=" and attribute.value:
            return Defined(statement, evaluator, attribute.value)
    return Table(statement, statement.kind, evaluator)


def _check_attributes(statement: tree.Statement) -> None:
    if not isinstance(statement, tree.Declaration):
        return
    words = [attribute.word for attribute in statement.attributes]
    kind = words[0] if words and words[0] in _ATTRIBUTES else statement.kind
    for place, (span, word, _) in enumerate(statement.attributes):
        if statement.kind == "var" and word in ("<", ">"):
            remedy = f"write `{word}=`; the solver evaluates functions only inside the bounds"
            raise ModelError("a bound cannot be strict", span, remedy)
        if word not in (kind, *_ATTRIBUTES[kind]):
            remedy = f"it takes {show_choices(_ATTRIBUTES[kind])}"
            raise ModelError(f"`{word}` does not apply to a `{kind}`", span, remedy)
        if word in ("from", "to", "over") and word in words[:place]:
            raise ModelError(f"`{statement.name}` is given `{word}` twice", span, "remove one")
        if statement.kind == "var" and "=" in words and len(words) > 1:
            remedy = "write `:=` for a start; limit a defined variable with a constraint"
            raise ModelError("`=` defines a variable, so it takes no bounds or start", span, remedy)
        if word == "typical" and word in words[:place]:
            raise ModelError(f"`{statement.name}` is given two typical sizes", span, "remove one")
        if word in (":=", "=") and {":=", "="} & set(words[:place]):
            raise ModelError(f"`{statement.name}` is given two values", span, "remove one")


def _may_name(statement: tree.Statement) -> bool:
    """Generated files have a declaration with a few numbers for each of many thousand variables."""
    if not isinstance(statement, tree.Declaration) or statement.domain is not None:
        return True
    return not all(isinstance(attribute.value, tree.Number) for attribute in statement.attributes)


def _unknown_names(statement: tree.Statement, evaluator: Evaluator) -> Iterator[ModelError]:
    """Typing slips in parts that might never be evaluated. Others come to light when they are."""
    is_plain = isinstance(statement, tree.Constraint | tree.Objective) and statement.domain is None
    if (
        isinstance(statement, tree.DataStatement | tree.ModuleData | tree.Setting | tree.Command)
        or is_plain
    ):
        return
    scope, reported = evaluator.scope, {*CONSTANTS, *NUMBER_SETS, *NATURAL_ORDERS}
    for reference in scope.free_references(statement) if _may_name(statement) else ():
        name = reference.name
        if name not in scope.entities and name not in scope.functions and name not in reported:
            if name in FUNCTION_NAMES and _is_passed_on(reference, statement):
                continue
            reported.add(name)
            try:
                scope.find(name, reference.span, sorted(scope.mentions(statement) - reported))
            except ModelError as error:
                yield error


def _is_passed_on(reference: tree.Reference, statement: tree.Statement) -> bool:
    """It stands where a function may: as an argument, or as the value of a local name."""
    return any(
        reference in part.arguments if isinstance(part, tree.Call) else reference is part.value
        for part in tree.descendants(statement)
        if isinstance(part, tree.Call | tree.Local)
    )


def _promote_parameters_of_inputs(evaluator: Evaluator, later: set[str], errors: ErrorLog) -> None:
    """A parameter that is computed from inputs becomes a name for its expression. So does a
    module's parameter or input for which the import gives inputs or variables.

    One that is declared `later` than a solve may be computed from the answer.
    """
    entities = evaluator.scope.entities
    candidates = [e for e in entities.values() if e.kind in ("param", "set", "input") and e.reads]
    while promoted := [e for e in candidates if _reads_at_run_time(e, entities)]:
        candidates = [entity for entity in candidates if entity not in promoted]
        for entity in promoted:
            culprit = entities[min(_reads_at_run_time(entity, entities))]
            is_given = getattr(entity.declaration, "is_given", False)
            is_named = entity.kind == "param" or is_given
            rule = entity.rule if isinstance(entity, Table) and is_named else None
            if entity.name in later and (
                rule is None or not _is_from_inputs(entity, evaluator.scope)
            ):
                continue
            if rule is not None and (
                culprit.kind in ("input", "defined variable") or entity.name in later or is_given
            ):
                entities[entity.name] = Defined(entity.declaration, evaluator, rule)
            elif entity.kind != "input" or culprit.kind != "input":
                message = f"the {entity.kind} `{entity.name}` depends on the {culprit.kind}"
                remedy = "use a `param`; a name for an expression is declared `var name = ...;`"
                errors.extend([ModelError(f"{message} `{culprit.name}`", entity.span, remedy)])
    errors.raise_if_any()


def _is_from_inputs(entity: Entity, scope: Scope[Entity]) -> bool:
    return any(scope.entities[name].kind == "input" for name in scope.computed_from(entity.name))


def _reads_at_run_time(entity: Entity, entities: dict[str, Entity]) -> list[str]:
    kinds = ("var", "input", "defined variable", "objective", "constraint")
    return [name for name in entity.reads if name in entities and entities[name].kind in kinds]


def _refuse_frozen_inputs(statement: tree.Statement, scope: Scope[Entity]) -> None:
    """Index sets and commands are evaluated once, and would silently keep an input's default."""
    is_command = isinstance(statement, tree.Assignment | tree.ForLoop | tree.Repeat | tree.Branch)
    part = statement if is_command else getattr(statement, "domain", None)
    kinds = ("input",) if is_command else ("input", "var", "defined variable")
    if part is None:
        return
    targets = {
        id(node.target) for node in tree.descendants(part) if isinstance(node, tree.Assignment)
    }
    targets |= {
        id(n.base)
        for n in tree.descendants(part)
        if isinstance(n, tree.Subscripted) and id(n) in targets
    }
    for reference in scope.free_references(part):
        entity = scope.entities.get(reference.name)
        if entity and entity.kind in kinds and id(reference) not in targets:
            raise ModelError(
                f"this depends on the {entity.kind} `{entity.name}`, but it must be known when the"
                " model is compiled",
                reference.span,
                "use a `param`; inputs belong in constraints, objectives, bounds and starts",
            )
