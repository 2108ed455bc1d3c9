"""The group of commands."""

from importlib import import_module

import click

from almdsl.version import __version__

# The module of each command, and its name there.
_HOMES = {
    "check": ("check", "check"),
    "compile": ("export", "compile_command"),
    "fmt": ("fmt", "fmt"),
    "lsp": ("lsp", "lsp"),
    "solve": ("solve", "solve"),
    "study": ("study", "study_command"),
    "sweep": ("sweep", "sweep"),
}


class _Commands(click.Group):
    """Imports a command only when it is wanted."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if "-AMPL" in args:
            import_module("almdsl.cli.ampl").ampl.main(args, ctx.info_name)
        return super().parse_args(ctx, args)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(_HOMES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.commands:  # A slip is answered with the names of them all.
            for name in [cmd_name] if cmd_name in _HOMES else _HOMES:
                module, command = _HOMES[name]
                self.add_command(getattr(import_module(f"almdsl.cli.{module}"), command), name)
        return super().get_command(ctx, cmd_name)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, "--version", "-v", prog_name="almdsl")
def main() -> None:
    """Solve nonconvex constrained problems, or compile them to C.

    \b
    Examples:
      almdsl solve cartpole.alm --set 'start=[0,0.3,0,0]'
      almdsl compile cartpole.alm -o firmware/solver --precision single

    MODEL is a .alm or a .nl file. AMPL, Pyomo and JuMP call `almdsl STUB -AMPL`.

    The exit status is 0 for success, 1 if a problem is not solved, and 2 for bad input.
    """
