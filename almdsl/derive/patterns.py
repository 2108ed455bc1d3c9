"""Sparsity patterns, stored by rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import casadi
import numpy as np

from almdsl import limits
from almdsl.errors import ModelError
from almdsl.ir.columns import Array, ranks, sorted_once

# Up to this many more multiplications than entries, NumPy beats converting to CasADi and back.
_SMALL_PRODUCT = 300_000


@dataclass(frozen=True)
class Pattern:
    starts: Array
    columns: Array
    width: int

    @classmethod
    def of(cls, rows: Array, columns: Array, height: int, width: int) -> "Pattern":
        """From entries in any order, with repeats."""
        keys = sorted_once(rows.astype(np.int64) * width + columns)
        return cls(np.searchsorted(keys, np.arange(height + 1) * width), keys % width, width)

    @classmethod
    def union(cls, entries: Sequence[tuple[Array, Array]], height: int, width: int) -> "Pattern":
        """From several arrays of rows and columns, of any shapes."""
        empty = np.zeros(0, dtype=np.intp)
        rows, columns = (np.concatenate([empty, *(e[k].ravel() for e in entries)]) for k in (0, 1))
        return cls.of(rows, columns, height, width)

    @classmethod
    def from_casadi(cls, transposed: casadi.Sparsity) -> "Pattern":
        check_entries(transposed.nnz())
        starts, columns = transposed.colind(), transposed.row()
        return cls(
            np.array(starts), np.fromiter(columns, np.intp, len(columns)), transposed.size1()
        )

    def to_casadi(self) -> casadi.Sparsity:
        """The transpose, since CasADi stores by columns."""
        return casadi.Sparsity(self.width, self.height, self.starts.tolist(), self.columns.tolist())

    @property
    def height(self) -> int:
        return len(self.starts) - 1

    @property
    def size(self) -> int:
        return len(self.columns)

    @cached_property
    def rows(self) -> Array:
        return np.asarray(np.repeat(np.arange(self.height), np.diff(self.starts)))

    @cached_property
    def _keys(self) -> Array:
        return np.asarray(self.rows * self.width + self.columns)

    def positions(self, rows: Array, columns: Array) -> Array:
        """Where entries that are in the pattern are stored."""
        return np.asarray(np.searchsorted(self._keys, rows * self.width + columns))

    def selection(self, rows: Array) -> "Pattern":
        counts = self.starts[rows + 1] - self.starts[rows]
        owners, places = ranks(counts)
        starts = np.concatenate([[0], np.cumsum(counts)])
        return Pattern(starts, self.columns[self.starts[rows][owners] + places], self.width)

    def above(self, lower: "Pattern") -> "Pattern":
        starts = np.concatenate([self.starts, lower.starts[1:] + self.size])
        return Pattern(starts, np.concatenate([self.columns, lower.columns]), self.width)

    def times(self, right: "Pattern") -> "Pattern":
        lengths = right.starts[self.columns + 1] - right.starts[self.columns]
        if lengths.sum() <= _SMALL_PRODUCT + self.size + right.size:
            picked = right.selection(self.columns)
            return Pattern.of(self.rows[picked.rows], picked.columns, self.height, right.width)
        longest = np.zeros(self.height, dtype=np.int64)
        np.maximum.at(longest, self.rows, lengths)
        check_entries(int(longest.sum()))
        return Pattern.from_casadi(casadi.mtimes(right.to_casadi(), self.to_casadi()))


def check_entries(count: int) -> None:
    if count > limits.MATRIX_ENTRIES:
        raise ModelError(
            f"a matrix of derivatives has {count:,} entries, above the limit of"
            f" {limits.MATRIX_ENTRIES:,}",
            remedy="give each long sum or product inside a nonlinear function a variable and a"
            " constraint of its own, or use `--order 1`",
        )
