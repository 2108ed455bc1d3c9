"""From files to a problem, a solver or a result."""

import os
from collections.abc import Iterable, Iterator, KeysView, Mapping, Sequence, ValuesView
from copy import deepcopy
from pathlib import Path
from typing import Any

from almdsl.api.problem import PathLike, Problem
from almdsl.api.result import Result
from almdsl.api.scripts import Run, last_reading
from almdsl.api.solver import Solver
from almdsl.errors import ModelError, Source
from almdsl.front.alm.data.values import is_labelled
from almdsl.front.alm.syntax.files import read_source, source_from_text
from almdsl.front.origin import Origin
from almdsl.results.labels import grouped_by_name


def compile(
    model: PathLike | Problem,
    data: PathLike | Sequence[PathLike] = (),
    params: Mapping[str, Any] | None = None,
    *,
    relax_integers: bool = False,
    lazy: bool = False,
    **options: Any,
) -> Solver:
    """Make a solver for a model. Code that was compiled before is reused.

    Args:
        model: A `.alm` or `.nl` file, or a `Problem` that is loaded already.
        data: A data file, or several.
        params: Values of sets and parameters, and defaults of inputs, as for `load`.
        relax_integers: Let integer variables take any value in their range.
        lazy: Be ready at once: interpret the model, and compile it only when that pays.
        **options: The solver's options, such as `method`, `order` and `tolerance`. They override
            the model's `solver` statements.

    Raises:
        ModelError: The model, its data or an option is wrong.
        BuildError: There is no C compiler, or it failed.
    """
    if not isinstance(model, Problem):
        model = load(model, data, params, relax_integers=relax_integers)
    elif data or params or relax_integers:
        raise ModelError("a loaded problem has its data already", remedy="pass it to `load`")
    return Solver(model, model.options.overridden(options, model.model), lazy)


def run(
    model: PathLike,
    data: PathLike | Sequence[PathLike] = (),
    params: Mapping[str, Any] | None = None,
    *,
    relax_integers: bool = False,
    **options: Any,
) -> Result:
    """Run a model's script, as `almdsl solve` does, and return the result of its last solve.

    What the script prints goes to standard output. A model with no `solve` is solved once. The
    arguments are those of `compile`.
    """
    return Run(origin_of(model, data, params, relax_integers), options).to_end()


def load(
    model: PathLike,
    data: PathLike | Sequence[PathLike] = (),
    params: Mapping[str, Any] | None = None,
    *,
    relax_integers: bool = False,
) -> Problem:
    """Read a model and its data, without compiling it.

    The problem of a script is that of its last `solve`. Only the solves that lead to it are made.

    Args:
        model: A `.alm` or `.nl` file.
        data: A data file, or several. `"NAME=FILE"` gives a file to one parameter.
        params: Values of sets and parameters, and defaults of inputs, by name or by member: `{"N":
            80, "cost[bread]": 2}`. They override all data.
        relax_integers: Let integer variables take any value in their range.

    Raises:
        ModelError: The model or its data is wrong.
    """
    return Problem(origin_of(model, data, params, relax_integers))


def origin_of(model: PathLike, data: Any, params: Any, relax_integers: bool) -> Origin:
    if not isinstance(model, str | os.PathLike):
        remedy = "give a file's name; a CasADi problem goes to `almdsl.from_casadi`"
        raise ModelError(f"a {type(model).__name__} is not a model", remedy=remedy)
    if isinstance(model, str) and (";" in model or "\n" in model) and not os.path.exists(model):  # noqa: PTH110
        raise ModelError("this is a model's text, not a file name", remedy="use `almdsl.loads`")
    if Path(model).suffix.lower() == ".nl":
        return _nl_origin(Path(model), data, params, relax_integers)
    return _recipe(read_source(Path(model)), data, params, relax_integers)


def loads(
    text: str,
    data: PathLike | Sequence[PathLike] = (),
    params: Mapping[str, Any] | None = None,
    *,
    relax_integers: bool = False,
) -> Problem:
    """Read a model from a string. The other arguments are those of `load`."""
    if not isinstance(text, str):
        remedy = "give a string; a file goes to `almdsl.load`"
        raise ModelError(f"a {type(text).__name__} is not a model's text", remedy=remedy)
    return Problem(origin_of_text("model.alm", text, data, params, relax_integers))


def origin_of_text(name: str, text: str, data: Any, params: Any, relax_integers: bool) -> Origin:
    return _recipe(source_from_text(name, text), data, params, relax_integers)


# Each of these imports its own front end, so that no model waits for another's.


def _recipe(source: Source, data: Any, params: Any, relax: bool) -> Origin:
    from almdsl.front.alm.recipe import Recipe

    if params is not None and not hasattr(params, "items"):
        raise ModelError("`params` are given by name", remedy='write `params={"name": value}`')
    given = {} if params is None else dict(params.items())
    if isinstance(data, Mapping):
        data, given = (), {**data, **given}
    values = {
        name: list(value) if isinstance(value, Iterator | KeysView | ValuesView) else value
        for name, value in grouped_by_name(given).items()
    }
    return Recipe(source, _data_paths(data), deepcopy(values), relax, last_reading)


def _nl_origin(path: Path, data: Any, params: Any, relax: bool) -> Origin:
    from almdsl.api.nl_files import nl_model

    if params or (data if isinstance(data, Mapping) else _data_paths(data)):
        remedy = "change the values in the program that wrote it"
        raise ModelError(f"{path} has its data in it, and takes no more", remedy=remedy)
    return nl_model(path, relax)


def _data_paths(data: Any) -> tuple[Path, ...]:
    is_many = isinstance(data, Iterable) and not (isinstance(data, str) or is_labelled(data))
    paths = [] if data is None else list(data) if is_many else [data]
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise ModelError("`data` names files", remedy='give values as `params={"name": value}`')
    return tuple(map(Path, paths))
