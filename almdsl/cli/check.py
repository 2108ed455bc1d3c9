"""`almdsl check`."""

from typing import Any

import click

from almdsl.cli import common, faults
from almdsl.cli.terminal import echo
from almdsl.errors import Diagnostic, ModelError
from almdsl.lower.model import Model
from almdsl.native.options import Options
from almdsl.present.check import model_summary, theory_line, theory_summary
from almdsl.present.programs import explanation, explanation_text
from almdsl.results.explain import inputs_without_default, invalid_inputs, structure_notes
from almdsl.results.structure import structure_of
from almdsl.theory.classes import describe_theory
from almdsl.workload import activity

_LISTED_KINKS = 10


@click.command(cls=faults.Command, short_help="Check a model without solving it.")
@click.option("--explain", is_flag=True, help="Print the model before and after it is rewritten.")
@click.option("--theory", is_flag=True, help="Print what the paper's theorems promise for it.")
@common.option_flags(["method", "order", "alpha"])
@common.model_arguments()
def check(as_json: bool, explain: bool, theory: bool, **arguments: Any) -> int:
    """Check MODEL and its DATA, and describe its variables, constraints and start.

    It needs no C compiler.

    \b
    Example:
      almdsl check fit.alm points.csv --json
    """
    problem = common.load_problem(arguments)
    model, program = problem.model, problem.program
    options, notes = problem.options.updated(arguments), _check_inputs(model)
    with activity(f"checking {model.name}"):
        rewrites, kinks = problem.remarks(options)
        paper_kinks = problem.remarks(Options(method="paper"))[1]
        structure = structure_of(problem, None, model.input_defaults)
    notes += structure_notes(model, structure, "at the start")
    document: dict[str, Any] = problem.start_summary() | {
        "theory": describe_theory(problem.smooth_model, options.alpha, not paper_kinks),
        "smooth": not kinks,
        "structure": structure and structure.to_dict(problem),
        "rewrites": [note.to_dict() for note in rewrites],
    }
    if explain:
        document["program"] = explanation(program, options)
    if as_json:
        messages = [note.to_dict() for note in (*program.notes, *notes, *kinks)]
        faults.print_json(document | {"messages": messages})
    elif explain:
        echo(explanation_text(document["program"], options))
    else:
        is_asked = theory or options.method == "paper" or arguments["alpha"] is not None
        of_theory = (theory_summary if is_asked else theory_line)(document["theory"])
        echo(model_summary(problem, document) + "\n")
        for note in rewrites[:_LISTED_KINKS]:
            echo(f"{note.span.place}: {note.message}" if note.span else note.message)
        if len(rewrites) > _LISTED_KINKS:
            echo(f"and {len(rewrites) - _LISTED_KINKS:,} more places that are rewritten")
        for note in (*notes, *kinks[:_LISTED_KINKS]):
            echo(str(note))
        if len(kinks) > _LISTED_KINKS:
            echo(f"and {len(kinks) - _LISTED_KINKS:,} more places that are not smooth")
        echo("\n" * bool(rewrites or notes or kinks) + of_theory)
    return 0


def _check_inputs(model: Model) -> list[Diagnostic]:
    """Refuses inputs that a solve would refuse. Where some are missing, that cannot be told."""
    missing = inputs_without_default(model)
    if model.inputs and not missing and (found := invalid_inputs(model, model.input_defaults)):
        raise ModelError.joining(ModelError(d.message, d.span, d.remedy) for d in found)
    remedy = "give it with `--set` to check the inputs and the start"
    return [Diagnostic(f"the input {b.name} has no value", b.span, remedy, "note") for b in missing]
