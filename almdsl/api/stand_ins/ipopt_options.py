"""Read the options of Ipopt, and of `casadi.nlpsol` around them, as ours."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

from almdsl.errors import ModelError
from almdsl.native.options import Options

_RENAMED = {
    "tol": "tolerance",
    "acceptable_tol": "acceptable_tolerance",
    "max_iter": "max_iterations",
    "mu_init": "barrier",
    "constr_viol_tol": "max_violation",
}
_TIME_LIMITS = ("max_cpu_time", "max_wall_time")
_ACCEPTABLE_TOLERANCE = 1e-6  # Ipopt's default, which does not follow `tol`.
LARGEST_VIOLATION = 1e-4  # That of `constr_viol_tol`.
_LARGEST_PUSH = 0.01  # That of `bound_frac`, which limits it between two bounds.
_LEVEL_WITH_ITERATIONS = 5
# These ask for silence, or for what is done anyway.
_NEED_NO_NOTE = (
    *("sb", "warm_start_init_point", "print_time", "record_time", "verbose", "expand"),
    *("bound_push", "warm_start_bound_push"),
    *("detect_simple_bounds", "calc_f", "calc_g", "calc_lam_x", "show_eval_warnings"),
)
_OF_THE_CALL = {"error_on_fail": False, "calc_lam_p": True}


class Translation(NamedTuple):
    options: dict[str, Any]
    passed_over: list[str]


class NlpsolOptions(NamedTuple):
    options: Options
    passed_over: list[str]
    error_on_fail: bool
    calc_lam_p: bool


def translated(given: Mapping[str, Any]) -> Translation:
    """From Ipopt's own options, such as `tol`."""
    ours: dict[str, Any] = {}
    is_warm = given.get("warm_start_init_point") == "yes" and "warm_start_bound_push" in given
    push = "warm_start_bound_push" if is_warm else "bound_push"
    passed_over = []
    for name, value in given.items():
        if name in _RENAMED:
            ours[_RENAMED[name]] = _number(name, value)
        elif name in _TIME_LIMITS:
            ours["time_limit"] = min(_number(name, value), ours.get("time_limit", float("inf")))
        elif name == push:
            ours["bound_push"] = min(_number(name, value), _LARGEST_PUSH)
        elif name == "print_level":
            ours["log"] = _number(name, value) >= _LEVEL_WITH_ITERATIONS
        elif name == "nlp_scaling_method":
            ours["scaling"] = value != "none"
        elif name == "obj_scaling_factor" and _number(name, value) < 0:
            message = "a negative `obj_scaling_factor` makes Ipopt maximise"
            raise ModelError(message, remedy="negate the objective instead")
        elif name not in _NEED_NO_NOTE:
            passed_over.append(name)
    if "tolerance" in ours or "acceptable_tolerance" in ours:
        acceptable = ours.get("acceptable_tolerance", _ACCEPTABLE_TOLERANCE)
        tolerance = ours.get("tolerance", Options().for_engine()["tolerance"])
        ours["acceptable_tolerance"] = max(acceptable, tolerance)
    return Translation(ours, passed_over)


def _number(name: str, value: Any) -> Any:
    if not isinstance(value, Real):
        raise ModelError(f"the option `{name}` cannot be {value!r}", remedy="give a number")
    return value


def read_nlpsol_options(opts: Any, **defaults: bool) -> NlpsolOptions:
    """Ours go under "almdsl", as Ipopt's go under "ipopt", and win where the two meet."""
    if not isinstance(opts, Mapping | None):
        remedy = 'write `{"ipopt.tol": 1e-6}`'
        raise ModelError(f"the options are a {type(opts).__name__}, not a dict", remedy=remedy)
    groups: dict[str, dict[str, Any]] = {"ipopt": {}, "almdsl": {}}
    of_the_call, passed_over = _OF_THE_CALL | defaults, []
    for name, value in _with_dots(opts or {}).items():
        group, _, within = name.partition(".")
        if group in groups and within:
            groups[group][within] = value
        elif name in of_the_call:
            of_the_call[name] = bool(value)
        elif name == "discrete":
            refuse_integers(any(value))
        elif name not in _NEED_NO_NOTE:
            passed_over.append(name)
    ipopt = translated(groups["ipopt"])
    passed_over += [f"ipopt.{name}" for name in ipopt.passed_over]
    if "tolerance" in groups["almdsl"]:  # Ipopt's acceptable level would otherwise cap it.
        ipopt.options.pop("acceptable_tolerance", None)
    options = Options(max_violation=LARGEST_VIOLATION).updated(ipopt.options | groups["almdsl"])
    return NlpsolOptions(options, passed_over, **of_the_call)


def refuse_integers(has_any: bool) -> None:
    if has_any:
        remedy = "almdsl solves continuous problems; relax them, or use a solver such as Bonmin"
        raise ModelError("the problem has integer variables", remedy=remedy)


def _with_dots(opts: Mapping[str, Any]) -> dict[str, Any]:
    """CasADi takes `{"ipopt": {"tol": 1}}` and `{"ipopt.tol": 1}` alike."""
    flat: dict[str, Any] = {}
    for name, value in opts.items():
        if isinstance(value, Mapping):
            flat |= {f"{name}.{inner}": setting for inner, setting in value.items()}
        else:
            flat[str(name)] = value
    return flat
