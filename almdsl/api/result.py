"""A result, with the ways to show and save it."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from almdsl.api.problem import PathLike
from almdsl.errors import ModelError
from almdsl.results.outcome import Outcome

if TYPE_CHECKING:
    from almdsl.api.uncertainty import Uncertainty


class Result(Outcome):
    """The outcome of a solve, with values by the model's own names.

    `result["x"]` is a variable, a defined variable, an input, a constraint's body or the objective.
    An array is read-only, has the declared shape, and counts from 0. `result["x", 3]` and
    `result["x[3]"]` are one member, by its subscripts in the model.

    `print(result)` gives the command line's summary, and a notebook shows it as tables.
    """

    # Most solves show nothing, so these import what they need when they are first called.

    def uncertainty(
        self, *, likelihood: bool = False, absolute_weights: bool = False
    ) -> "Uncertainty":
        """The standard errors, covariances and correlations of a fit.

        By default the objective is a sum of squares, and the noise is estimated from its residuals.

        Args:
            likelihood: The objective is a log-likelihood if maximised, or its negative if
                minimised.
            absolute_weights: The noise is known: each square's weight is one over a variance.
        """
        from almdsl.api.uncertainty import Uncertainty

        return Uncertainty(self, likelihood, absolute_weights)

    def save(self, path: PathLike, uncertainty: "Uncertainty | None" = None) -> None:
        """Write a .json file, which can warm-start a later solve, or a .csv table."""
        from almdsl.present.files import save_result

        save_result(self, Path(path), uncertainty)

    def to_pandas(self, name: str | None = None) -> Any:
        """A DataFrame with a row for each member of the variables and constraints.

        Given a `name`, a Series of its values, indexed by member. This needs the `pandas` extra.
        """
        from almdsl.present.table import as_pandas

        return as_pandas(self, name)

    def plot(self, path: PathLike | None = None, xy: Any = ()) -> Any:
        """Draw the variables, a fit's data and curve, and the convergence if there is a `history`.

        Returns the matplotlib figure. This needs the `plot` extra.

        Args:
            path: A `.png`, `.svg` or `.pdf` file to save it in.
            xy: Draw one sequence against another instead: a pair such as `("x[:,1]", "x[:,2]")`, or
                a list of pairs.
        """
        from almdsl.present.plot import plot_result

        return plot_result(self, None if path is None else Path(path), xy)

    def report(self, path: PathLike, uncertainty: "Uncertainty | None" = None) -> None:
        """Write one self-contained HTML page of the model and its solution.

        A fit of modest size comes with its `uncertainty()`, unless another one is given. This needs
        the `plot` extra.
        """
        from almdsl.present.report import write_report

        write_report(self, Path(path), uncertainty)

    def show(self, *names: str) -> None:
        """Print arrays whole, or parts such as `x[:,1]`. With no names, print the summary."""
        from almdsl.present.arrays import chosen, text_lines

        if not all(isinstance(name, str) for name in names):
            raise ModelError("`show` takes names", remedy='write `result.show("x", "y[:,1]")`')
        print("\n".join(text_lines(chosen(self, names))) if names else self)

    def __str__(self) -> str:
        from almdsl.present.summary import summary

        return summary(self)

    def _repr_html_(self) -> str:
        from almdsl.present.report import notebook_view

        return notebook_view(self)
