"""`almdsl lsp`."""

import sys

import click

from almdsl.errors import Diagnostic


@click.command(short_help="Serve an editor, by the Language Server Protocol.")
@click.option("--stdio", is_flag=True, hidden=True, expose_value=False)  # Some editors add it.
def lsp() -> None:
    """Answer an editor on standard input and output: errors as you type, hover, go to definition,
    completion and formatting. It never solves, and runs no command of a script.

    It needs pygls, which the `lsp` extra installs.
    """
    try:
        from almdsl.editing.server.protocol import serve
    except ImportError:
        remedy = "install it with `pip install --upgrade pygls`, or almdsl with its `lsp` extra"
        click.echo(Diagnostic("the language server needs pygls 2 or later", None, remedy), err=True)
        sys.exit(2)
    serve()
