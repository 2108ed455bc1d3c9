"""Check a file's segments against each other and its header, and gather what they say.

A segment is a record with one of the letters below, and the records up to the next such.
"""

from typing import Any, NamedTuple

import numpy as np

from almdsl.errors import Diagnostic, ModelError, counted
from almdsl.front.nl.binary import binary_records
from almdsl.front.nl.forest import Forest
from almdsl.front.nl.header import WRITE_AGAIN, Header, line_span, read_header
from almdsl.front.nl.records import Records, is_one_of
from almdsl.front.nl.text import text_records
from almdsl.front.nl.trees import read_trees
from almdsl.ir.columns import Array, first_true, ranks

# How many numbers follow each letter. A constraint, an objective and a defined variable have a tree
# in C, O and V, and linear terms in J, G and V. r and b bound constraints and variables,
# d and x are their starts, k or K the Jacobian's columns, and S a suffix.
_WIDTHS = {"C": 1, "O": 2, "V": 3, "J": 2, "G": 2, "r": 0, "b": 0}
_WIDTHS |= {"d": 1, "x": 1, "k": 1, "K": 1, "S": 2}
_BOTH, _UPPER, _LOWER, _FREE, _EQUAL, _COMPLEMENTS = range(6)
_BOUND_WIDTHS = np.array([3, 2, 2, 1, 2, 3])
_ENTRIES_LINE = 7
BOUND_MULTIPLIERS, ORDERED_SETS = ("ipopt_zL_in", "ipopt_zU_in"), ("sosno", "sos")
SCALING = "scaling_factor"
_MEANINGFUL = (*BOUND_MULTIPLIERS, *ORDERED_SETS, SCALING, "red_hessian", "sens_")


class Entries(NamedTuple):
    """Linear terms."""

    rows: Array
    variables: Array
    weights: Array


class Contents(NamedTuple):
    """The rows are the constraints, then the objectives, then the defined variables."""

    header: Header
    forest: Forest
    tree_rows: Array
    linear: Entries
    maximize: Array  # For each objective.
    variable_bounds: tuple[Array, Array]
    constraint_bounds: tuple[Array, Array]
    complements: dict[int, int]  # The variable of each complementarity constraint.
    start: Array
    duals: Array
    suffixes: dict[str, Array]  # Those of variables.
    row_suffixes: dict[str, Array]
    kinks: tuple[Diagnostic, ...]


def read_contents(name: str, content: bytes) -> Contents:
    header = read_header(name, content)
    records = (binary_records if header.is_binary else text_records)(name, content, header)
    segments = _Segments(records, header)
    forest, tree_rows, maximize, defined, kinks = segments.trees()
    variable_bounds = segments.bounds("b", header.variables)[:2]
    lower, upper, complements = segments.bounds("r", header.constraints)
    jacobian = segments.linear("J", 0, header.constraints)
    gradient = segments.linear("G", header.constraints, header.objectives)
    promised = header.jacobian_entries, header.gradient_entries
    for letter, found, wanted in zip("JG", (jacobian, gradient), promised):
        if len(found.rows) != wanted:
            message = f"the `{letter}` segments have {counted(len(found.rows), 'term')}"
            span = line_span(name, content, _ENTRIES_LINE)
            raise ModelError(f"{message}, but the header says {wanted:,}", span, WRITE_AGAIN)
    segments.check_columns(jacobian.variables)
    suffixes, row_suffixes = segments.suffixes()
    return Contents(
        header=header,
        forest=forest,
        tree_rows=tree_rows,
        linear=Entries(*map(np.concatenate, zip(jacobian, gradient, defined))),
        maximize=maximize,
        variable_bounds=variable_bounds,
        constraint_bounds=(lower, upper),
        complements=complements,
        start=segments.starts("x", header.variables),
        duals=segments.starts("d", header.constraints),
        suffixes=suffixes,
        row_suffixes=row_suffixes,
        kinks=kinks,
    )


class _Segments:
    """A segment is known by its *head*, the number of its first record."""

    def __init__(self, records: Records, header: Header) -> None:
        self._records, self._header = records, header
        self._heads = heads = np.flatnonzero(is_one_of(records.letters, "".join(_WIDTHS)))
        if len(heads) == 0 or heads[0] > 0:
            raise records.fault(0, "expected a segment")
        self._ends = np.zeros(len(records), dtype=np.intp)
        self._ends[heads] = np.append(heads[1:], len(records))
        for letter, width in _WIDTHS.items():
            own = self._with(letter)
            message = f"expected {counted(width, 'number')} after `{letter}`"
            records.refuse(own, records.widths[own] != width, message)

    def _with(self, letters: str) -> Array:
        return np.asarray(self._heads[is_one_of(self._records.letters[self._heads], letters)])

    def _only(self, letters: str) -> Array:
        heads = self._with(letters)
        self._records.refuse(heads[1:], len(heads) > 1, "this segment is there twice")
        return heads

    def _once_each(self, records: Array, what: str, end: int, first: int = 0) -> Array:
        """The first number of each record, less `first`."""
        numbers = self._records.whole(records, 0, what, end, first) - first
        last = np.zeros(end - first, dtype=np.intp)
        last[numbers] = records
        self._records.refuse(records, last[numbers] != records, f"{what} is given again later")
        return numbers

    def _count(self, heads: Array, field: int) -> Array:
        return self._records.whole(heads, field, "a count", 2**31)

    def _lines(self, heads: Array, counts: Any, is_all: bool = True) -> tuple[Array, Array]:
        """The records after each head, and for each the place of its head."""
        lengths = self._ends[heads] - heads - 1
        counts = np.broadcast_to(counts, len(heads))
        if (wrong := first_true(lengths != counts if is_all else lengths < counts)) is not None:
            message = f"this segment has {counted(lengths[wrong], 'line')}, not {counts[wrong]:,}"
            raise self._records.fault(heads[wrong], message)
        owners, places = ranks(counts)
        return heads[owners] + 1 + places, owners

    def _entries(self, heads: Array, rows: Array, is_all: bool) -> Entries:
        lines, owners = self._lines(heads, self._count(heads, 1), is_all)
        self._records.expect_plain(lines, 2, "a variable and its coefficient")
        variables = self._records.whole(lines, 0, "a variable", self._header.variables)
        return Entries(rows[owners], variables, self._records.finite(lines, 1))

    def linear(self, letter: str, first_row: int, count: int) -> Entries:
        heads = self._with(letter)
        return self._entries(heads, first_row + self._once_each(heads, "the row", count), True)

    def _rows(self, letter: str, count: int, needed: int, first: int = 0) -> Array:
        """The row of each segment with this letter. The first `needed` rows must have one."""
        rows = self._once_each(self._with(letter), "the row", first + count, first)
        if (missing := first_true(np.bincount(rows, minlength=needed)[:needed] == 0)) is not None:
            message = f"the file ends with no segment `{letter}{first + missing}`"
            raise self._records.fault(len(self._records), message)
        return rows

    def trees(self) -> tuple[Forest, Array, Array, Entries, tuple[Diagnostic, ...]]:
        """Also the row of each tree, the objectives' senses, the defined variables' linear terms,
        and the kinks."""
        records, header, heads = self._records, self._header, self._with("COV")
        is_constraint, is_objective, is_defined = (records.letters[heads] == c for c in b"COV")
        objectives = self._rows("O", header.objectives, header.objectives)
        count = header.defined_variables
        defined = self._rows("V", count, count, first=header.variables)
        rows = np.zeros(len(heads), dtype=np.intp)
        rows[is_constraint] = self._rows("C", header.constraints, header.nonlinear_constraints)
        rows[is_objective] = header.constraints + objectives
        rows[is_defined] = header.constraints + header.objectives + defined
        maximize, defining_trees = np.zeros(len(objectives), bool), np.zeros(count, np.intp)
        maximize[objectives] = records.whole(heads[is_objective], 1, "the sense", 2)
        defining_trees[defined] = np.flatnonzero(is_defined)
        linear = self._entries(heads[is_defined], rows[is_defined], is_all=False)
        begins = heads + 1
        begins[is_defined] += self._count(heads[is_defined], 1)
        ends = self._ends[heads]
        forest, kinks = read_trees(records, begins, ends, header.variables, defining_trees)
        return forest, rows, maximize, linear, kinks

    def bounds(self, letter: str, count: int) -> tuple[Array, Array, dict[int, int]]:
        records, heads = self._records, self._only(letter)
        if count and not len(heads):
            raise records.fault(len(records), f"the file ends with no segment `{letter}`")
        lines = self._lines(heads, count)[0]
        records.expect_plain(lines, records.widths[lines], "a bound")
        kinds = records.whole(lines, 0, "a kind of bound", _COMPLEMENTS + (letter == "r"))
        records.expect_plain(
            lines, _BOUND_WIDTHS[kinds], "as many limits as this kind of bound has"
        )
        lower, upper = np.full(count, -np.inf), np.full(count, np.inf)
        limits = (lower, 1, _BOTH), (upper, 2, _BOTH), (upper, 1, _UPPER), (lower, 1, _LOWER)
        for side, field, kind in (*limits, (lower, 1, _EQUAL), (upper, 1, _EQUAL)):
            side[kinds == kind] = records.numbers(lines[kinds == kind], field)
        paired = np.flatnonzero(kinds == _COMPLEMENTS)
        partners = records.whole(lines[paired], 2, "a variable", self._header.variables + 1, 1) - 1
        return lower, upper, dict(zip(paired.tolist(), partners.tolist()))

    def _values(self, heads: Array, count_field: int, size: int) -> tuple[Array, Array]:
        lines = self._lines(heads, self._count(heads, count_field))[0]
        self._records.expect_plain(lines, 2, "a position and its value")
        return lines, self._records.whole(lines, 0, "the position", size)

    def starts(self, letter: str, size: int) -> Array:
        lines = self._values(self._only(letter), 0, size)[0]
        values = np.zeros(size)
        values[self._once_each(lines, "the position", size)] = self._records.finite(lines, 1)
        return values

    def suffixes(self) -> list[dict[str, Array]]:
        """Those of variables and of constraints that have a meaning. Others are only checked."""
        records, header, heads = self._records, self._header, self._with("S")
        sizes = header.variables, header.constraints, header.objectives, 1
        found: list[dict[str, Array]] = [{}, {}]
        for head, kind in zip(heads.tolist(), records.whole(heads, 0, "the kind", 8) % 4):
            lines, positions = self._values(np.array([head]), 1, sizes[kind])
            name = records.names[head]
            if kind < len(found) and name.startswith(_MEANINGFUL):
                found[kind][name] = np.zeros(sizes[kind])
                found[kind][name][positions] = records.finite(lines, 1)
        return found

    def check_columns(self, variables: Array) -> None:
        """The Jacobian's columns are counted twice over, which shows up a damaged position."""
        records, heads = self._records, self._only("kK")
        if len(heads):
            lengths = np.bincount(variables, minlength=self._header.variables)[:-1]
            records.refuse(heads, self._count(heads, 0) != len(lengths), "wrong number of columns")
            lines = self._lines(heads, len(lengths))[0]
            records.expect_plain(lines, 1, "a count")
            wanted = np.cumsum(lengths) if records.letters[heads[0]] == ord("k") else lengths
            message = "this count does not agree with the `J` segments"
            records.refuse(lines, records.numbers(lines, 0) != wanted, message)
