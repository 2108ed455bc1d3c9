"""`almdsl fmt`."""

import difflib
import sys
from collections.abc import Iterator
from pathlib import Path

import click

from almdsl.cli import faults
from almdsl.cli.terminal import echo
from almdsl.editing.formatting.format import formatted_bytes, replace_file
from almdsl.errors import ModelError, printable
from almdsl.front.alm.syntax.encodings import decode
from almdsl.front.alm.syntax.files import read_bytes

_STANDARD_INPUT = Path("-")
_WOULD_CHANGE = 1


@click.command(cls=faults.Command, short_help="Lay out models in one style.")
@click.argument("paths", nargs=-1, required=True, type=click.Path(path_type=Path, readable=False))
@click.option("--check", is_flag=True, help="Change nothing; exit with 1 if a file would change.")
@click.option("--diff", is_flag=True, help="The same, and print what would change.")
def fmt(paths: tuple[Path, ...], check: bool, diff: bool) -> int:
    """Format files in place. A folder stands for the .alm files in it, at any depth, and `-`
    formats standard input to standard output.

    \b
    Examples:
      almdsl fmt cartpole.alm
      almdsl fmt --check models
    """
    status = 0
    for path in _files(paths):
        try:
            if _format(path, check or diff, diff) and (check or diff):
                status = max(status, _WOULD_CHANGE)
        except BrokenPipeError:
            raise
        except (ModelError, OSError) as error:
            echo("\n".join(map(str, faults.diagnostics_of(error))), err=True)
            status = faults.BAD_INPUT
    return status


def _files(paths: tuple[Path, ...]) -> Iterator[Path]:
    for path in paths:
        if path == _STANDARD_INPUT or not path.is_dir():
            yield path
            continue
        for found in sorted(path.rglob("*.alm")):
            if found.is_file() and not any(p[0] == "." for p in found.relative_to(path).parts):
                yield found


def _format(path: Path, only_checks: bool, shows_diff: bool) -> bool:
    is_piped = path == _STANDARD_INPUT
    name = "<stdin>" if is_piped else str(path)
    before = sys.stdin.buffer.read() if is_piped else read_bytes(path)
    after = formatted_bytes(before, name)
    if is_piped and not only_checks:
        sys.stdout.buffer.write(after)
    elif after != before and shows_diff:
        old, new = (decode(content, path).splitlines() for content in (before, after))
        lines = difflib.unified_diff(old, new, name, name, lineterm="")
        echo("\n".join(printable(line.expandtabs()) for line in lines))
    elif after != before:
        if not only_checks:
            replace_file(path, after)
        echo(f"{'would format' if only_checks else 'formatted'} {printable(name)}")
    return after != before
