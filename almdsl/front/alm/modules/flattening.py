"""Replace each import by its statements, innermost first. Later stages know only long names."""

from collections.abc import Sequence

from almdsl.errors import ErrorLog, ModelError
from almdsl.front.alm.modules.instance import Instance
from almdsl.front.alm.modules.qualified import Named, Qualifier, declared_in
from almdsl.front.alm.modules.rewriting import Rewriter
from almdsl.front.alm.syntax import tree


def flattened(
    statements: list[tree.Statement], beside: Sequence[tree.Statement] = ()
) -> list[tree.Statement]:
    """`beside` is a model that has been flattened, and that these statements are added to."""
    flat = _flattened(statements, beside)
    if flat is statements:
        return flat
    objectives = [s for s in (*beside, *flat) if isinstance(s, tree.Objective)]
    if objectives and all("." in objective.name for objective in objectives):
        first = objectives[0]
        word = "maximize" if first.maximize else "minimize"
        raise ModelError(
            f"the model has no objective: `{first.name}` is a module's, and so only a value",
            first.span,
            f"add `{word} total: {f'sum({first.name})' if first.domain else first.name};`,"
            " or `minimize nothing: 0;` for any feasible point",
        )
    return [_as_value(s) if isinstance(s, tree.Objective) and "." in s.name else s for s in flat]


def _as_value(objective: tree.Objective) -> tree.Declaration:
    rule = tree.Attribute(objective.body.span, "=", objective.body)
    return tree.Declaration(objective.span, "var", objective.name, objective.domain, (rule,))


def _flattened(
    statements: list[tree.Statement], beside: Sequence[tree.Statement] = ()
) -> list[tree.Statement]:
    if not any(isinstance(s, tree.Import | tree.Module) for s in (*statements, *beside)):
        return statements
    outside, errors = declared_in([*beside, *statements]), ErrorLog()
    for statement in statements:
        if isinstance(statement, tree.Import):
            _claim(statement, outside)
    flat, before = list[tree.Statement](), Rewriter()
    for statement in statements:
        with errors:
            if isinstance(statement, tree.Import):
                own = _flattened(list(statement.statements))
                flat += Instance(statement, own, outside, before).statements()
            else:
                flat.append(statement)
                before.note_declared(statement)
    errors.raise_if_any()
    qualifier = Qualifier([*beside, *flat])
    for place, statement in enumerate(flat):
        with errors:
            flat[place] = qualifier.rewritten(statement)
    errors.raise_if_any()
    return flat


def _claim(statement: tree.Import, declared: dict[str, Named]) -> None:
    if other := declared.get(statement.name):
        message = f"`{statement.name}` is also declared at {other.span.place}"
        raise ModelError(message, statement.span, "import it as another name")
    declared[statement.name] = tree.Module(statement.span, statement.name, 0)
