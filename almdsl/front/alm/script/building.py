"""Make the program of one solve."""

from dataclasses import replace

import numpy as np

from almdsl.errors import ErrorLog, ModelError
from almdsl.front.alm.clocks import check_use_of_time
from almdsl.front.alm.declarations.conditions import check_data
from almdsl.front.alm.declarations.infinities import explained, refuse_spoiling_infinities
from almdsl.front.alm.declarations.rows import ConstraintEntity
from almdsl.front.alm.instantiate import Instantiation
from almdsl.front.alm.reports import reports_of
from almdsl.front.alm.selection import Selection
from almdsl.front.alm.syntax import tree
from almdsl.front.origin import Reading
from almdsl.ir.columns import spread
from almdsl.ir.program import Duals, Program, Setting


def build(name: str, selection: Selection, relax_integers: bool) -> Reading:
    errors, scope = ErrorLog(), selection.scope
    try:
        for entity in selection.entities:
            with errors:
                check_data(entity)
        errors.raise_if_any()
        instantiation = Instantiation(name, selection, errors, relax_integers)
        program = instantiation.program(selection.checks, _settings(selection), ())
    except ModelError as error:
        raise explained(error, scope) from None
    if program.time:
        check_use_of_time(program)
    refuse_spoiling_infinities(program, scope)
    program = _with_duals(program, selection)
    parameters = tuple(entity.name for entity in selection.entities if entity.kind == "param")
    return Reading(program, reports_of(scope, program), parameters)


def _settings(selection: Selection) -> dict[str, Setting]:
    settings, evaluator = {}, selection.evaluator
    for span, name, node in selection.settings:
        is_word = isinstance(node, tree.Reference) and node.name not in evaluator.scope.entities
        value = node.span.text if is_word else evaluator.atom(node, evaluator.root)
        settings[name] = Setting(value, span)
    return settings


def _with_duals(program: Program, selection: Selection) -> Program:
    given = {
        e.name: e
        for e in selection.entities
        if isinstance(e, ConstraintEntity) and e.has_given_duals
    }
    if not given:
        return program
    duals = np.zeros(program.constraint_count)
    for block in program.constraints:
        if block.size and (entity := given.get(block.name)):
            count = block.members.size
            kept = spread(entity.members.find(block.members.columns(), count), count)
            values = entity.multipliers_at(kept, entity.span)
            if not np.isfinite(values).all():
                raise ModelError(f"the starting dual of `{entity.name}` is not finite", entity.span)
            duals[block.positions] = np.repeat(values, block.size // count)
    return replace(program, duals=Duals(duals, np.zeros(program.variable_count)))
