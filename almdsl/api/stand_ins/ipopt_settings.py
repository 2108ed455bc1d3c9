"""The options of a call from Pyomo, JuMP or AMPL: ours or Ipopt's, from wherever they are put."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from almdsl.api.stand_ins.ipopt_options import LARGEST_VIOLATION, translated
from almdsl.errors import ModelError
from almdsl.front.alm.syntax.files import read_source
from almdsl.native.options import OPTION_RULES, Options

_USUAL_FILE = Path("ipopt.opt")
_SETTING = re.compile(r"""([^\s=]+)(?:\s*=?\s*("[^"]*"|'[^']*'|[^\s=]++)(?!\s*=))?""")
_TRUTHS = {"yes": True, "true": True, 1: True, "no": False, "false": False, 0: False}
_SWITCHES = {
    "relax_integers": "relax_integers",
    "halt_on_ampl_error": "halts_on_error",
    "run_sens": "runs_sens",
    "compute_red_hessian": "gives_reduced_hessian",
}


class Settings(NamedTuple):
    options: Options
    passed_over: list[str]
    uses_duals: bool
    uses_scaling: bool
    is_quiet: bool
    output_file: Path | None
    relax_integers: bool
    halts_on_error: bool
    runs_sens: bool
    gives_reduced_hessian: bool


def command_line_settings(words: Sequence[str], program: str) -> Settings:
    """Each word is `name=value`, whose value may have spaces, or a name by itself.

    They win over the environment.
    """
    given = _settings_in(os.environ.get(f"{program}_options", ""))
    for name, _, value in (word.partition("=") for word in words):
        given[name.strip().lower()] = _unquoted(value.strip())
    return read_settings(given, uses_duals=True)


def read_settings(options: Mapping[str, Any], uses_duals: bool) -> Settings:
    """A file that is named gives defaults. With none, `ipopt.opt` overrides, as it does Ipopt's."""
    given = {name.lower().removeprefix("of_"): str(value) for name, value in options.items()}
    if file_name := given.pop("option_file_name", None):
        given = _settings_of(Path(file_name)) | given
    elif file_name is None and _USUAL_FILE.is_file():
        given |= _settings_of(_USUAL_FILE)
    output_file = given.pop("output_file", None)
    values = {name: _value(text) for name, text in given.items()}
    values.pop("wantsol", None)  # It asks for the .sol file.
    if values.pop("objno", 1) != 1:
        raise ModelError("`objno` can only be 1", remedy="make the objective to solve the first")
    switches = {field: _truth(name, values.pop(name, False)) for name, field in _SWITCHES.items()}
    uses_duals = _truth("warm_start_init_point", values.get("warm_start_init_point", uses_duals))
    ours = {name: values.pop(name) for name in OPTION_RULES if name in values}
    ours |= {name: _truth(name, ours[name]) for name in ours if OPTION_RULES[name].kind is bool}
    of_ipopt, passed_over = translated(values)
    if "tolerance" in ours and "acceptable_tol" not in values:  # That of `tol` would cap it.
        of_ipopt.pop("acceptable_tolerance", None)
    chosen = Options(max_violation=LARGEST_VIOLATION).updated(of_ipopt | ours)
    # Ipopt's tolerances are absolute, and its models count on that: a flow that must be zero is
    # often kept above 1e-8.
    negligible = min(map(chosen.for_engine().__getitem__, ("tolerance", "max_violation")))
    return Settings(
        options=chosen.updated({"negligible_violation": chosen.negligible_violation or negligible}),
        passed_over=[name for name in passed_over if name != "n_sens_steps"],
        uses_duals=uses_duals,
        uses_scaling=values.get("nlp_scaling_method") == "user-scaling",
        is_quiet=values.get("print_level") == 0,
        output_file=Path(output_file) if output_file else None,
        **switches,
    )


def _settings_of(path: Path) -> dict[str, str]:
    return _settings_in(re.sub("#.*", "", read_source(path).text))


def _settings_in(text: str) -> dict[str, str]:
    """Each is `name=value`, `name value` or a name by itself."""
    return {name.lower(): _unquoted(value) for name, value in _SETTING.findall(text)}


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


def _value(text: str) -> Any:
    with suppress(ValueError):
        return float(text.lower().replace("d", "e"))  # Ipopt takes Fortran's 1d-8 too.
    return text.lower()


def _truth(name: str, value: Any) -> bool:
    if value != "" and value not in _TRUTHS:
        raise ModelError(f"the option `{name}` cannot be {value!r}", remedy="give `yes` or `no`")
    return _TRUTHS.get(value, True)
