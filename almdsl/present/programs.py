"""A program before and after the passes, for `almdsl check --explain`."""

from textwrap import indent, shorten

from almdsl.errors import printable
from almdsl.ir.columns import Array
from almdsl.ir.printing.statements import program_text
from almdsl.ir.program import Program
from almdsl.native.options import Options
from almdsl.passes.recovery import Method
from almdsl.passes.sequence import run_passes
from almdsl.results.explain import members_at

_LISTED_BLOCKS = 20


def explanation(program: Program, options: Options) -> dict[str, str]:
    rewritten, recovery = run_passes(program, Method(options.method, options.order))
    before = program_text(program)
    remarks = [
        f"# {block.name} comes from {block.span.place}: {shorten(block.span.text, 70)}"
        for block in rewritten.variables
        if block.is_auxiliary and block.span
    ]
    remarks += _rows("Solved as bounds", rewritten, recovery.bound_rows)
    remarks += _rows(
        "Tested for forcing their variables onto bounds", rewritten, recovery.boxed_rows
    )
    after = before if rewritten is program else program_text(rewritten)
    return {"as_written": before, "rewritten": "\n".join([after, *map(printable, remarks)])}


def _rows(title: str, program: Program, rows: Array) -> list[str]:
    named = []
    for block in program.constraints:
        own = rows[slice(*rows.searchsorted([block.first, block.positions.stop]))]
        named += [members_at(block, own)] if len(own) else []
    more = ", ..." * (len(named) > _LISTED_BLOCKS)
    return [f"# {title}: {', '.join(named[:_LISTED_BLOCKS])}{more}"] if named else []


def explanation_text(texts: dict[str, str], options: Options) -> str:
    before, after = texts["as_written"], texts["rewritten"]
    if after.startswith(before):
        after = "# No statement is changed." + after.removeprefix(before)
    sections = {
        "as written": before,
        f"after the passes for method {options.method}, order {options.order}": after,
    }
    return "\n\n".join(f"{title}:\n{indent(text, '  ')}" for title, text in sections.items())
