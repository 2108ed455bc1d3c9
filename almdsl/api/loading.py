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
    """A solver for a model file or a loaded problem. What was compiled before is reused.

    A `lazy` solver is ready at once: it interprets the model, and compiles it only when that pays.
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
    """Run a script as `almdsl solve` does, with its printing. The result is its last solve's."""
    return Run(origin_of(model, data, params, relax_integers), options).to_end()


def load(
    model: PathLike,
    data: PathLike | Sequence[PathLike] = (),
    params: Mapping[str, Any] | None = None,
    *,
    relax_integers: bool = False,
) -> Problem:
    """Read a `.alm` or `.nl` file. `data` names data files; `params` gives sets, parameters and
    inputs.

    The problem of a script is that of its last `solve`. Only the solves that lead to it are made.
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
    """The same as `load`, from the text of a model."""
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
