"""The table by which runtime/model/taylor.c evaluates a family's Taylor model at a step s.

With multi-indices, the derivative D^g of a piece's polynomial is the sum over b of
D^(g+b) f s^b / b!. Its value and first two derivatives are its *jet*. The results' jets follow
from those of the pieces by the product rule.
"""

from collections import defaultdict
from itertools import accumulate, chain, combinations
from typing import NamedTuple

from almdsl.derive.kernels import Kernels

_Indices = tuple[int, ...]
_Row = tuple[int, _Indices]  # A piece, and the variables that it is differentiated by.
_ONE = 0  # The row of the jets that holds the number 1.
_DERIVATIVES = range(3)


class Contractions(NamedTuple):
    table: list[int]
    scratch_rows: int


class _Monomials:
    """Number 0 is 1. Each line (earlier, i, k) makes another: that one times s_i / k."""

    def __init__(self) -> None:
        self.lines: list[int] = []
        self.numbers: dict[_Indices, int] = {(): 0}

    def number(self, indices: _Indices) -> int:
        if indices not in self.numbers:
            self.lines += (self.number(indices[:-1]), indices[-1], indices.count(indices[-1]))
            self.numbers[indices] = len(self.numbers)
        return self.numbers[indices]


def contractions(kernels: Kernels) -> Contractions:
    """The table begins with the numbers of monomials and rows, and the places of its sections."""
    if not kernels.products:
        return Contractions([], 0)
    monomials = _Monomials()
    rows: dict[_Row, int] = {}
    jet_sections = []
    for derivative in _DERIVATIVES:
        jet_sections.append(section := list[int]())
        for row, terms in _jet_terms(kernels, derivative, monomials).items():
            rows[row] = _ONE + 1 + len(rows)
            section += (len(terms), *chain.from_iterable(terms))
    sections = [monomials.lines, *jet_sections, *_product_sections(kernels, rows)]
    counts = [len(monomials.numbers), 1 + len(rows)]
    places = accumulate(map(len, sections), initial=len(counts) + len(sections) + 1)
    return Contractions([*counts, *places, *chain(*sections)], counts[0] + 2 * counts[1])


def _jet_terms(
    kernels: Kernels, derivative: int, monomials: _Monomials
) -> dict[_Row, list[_Indices]]:
    """What adds up to each row: (partial, monomial, degree in the piece's polynomial)."""
    factors = {product.factor for product in kernels.products}
    terms: dict[_Row, list[_Indices]] = defaultdict(list)
    for partial, (piece, indices) in enumerate(kernels.partials):
        for taken in dict.fromkeys(combinations(indices, derivative) if piece in factors else ()):
            monomial = monomials.number(_without(indices, taken))
            terms[piece, taken].append((partial, monomial, len(indices)))
    return terms


def _product_sections(kernels: Kernels, rows: dict[_Row, int]) -> list[list[int]]:
    """Each product has (coefficient, multiple, result, count), then lines (output, row, row).

    The derivatives of r^2 are 2 r_i r, and 2 r_ij r + 2 r_i r_j. A coefficient's number as a piece
    is also that of its value as a partial.
    """
    gradient_outputs = {(r, v): k for k, (r, v) in enumerate(kernels.jacobian.tolist())}
    hessian_outputs: dict[_Indices, list[int]] = defaultdict(list)
    for entry, (row, column, _) in enumerate(kernels.hessian.tolist(), len(kernels.jacobian)):
        hessian_outputs[column, row].append(entry)
    jets: dict[int, dict[_Indices, int]] = defaultdict(dict)
    for (piece, taken), row in rows.items():
        jets[piece][taken] = row

    sections: list[list[int]] = [[] for _ in _DERIVATIVES]
    for result, coefficient, factor, is_squared in kernels.products:
        jet = jets[factor]
        other = jet[()] if is_squared else _ONE
        slopes = {taken[0]: row for taken, row in jet.items() if len(taken) == 1}
        bends = [(taken, row, other) for taken, row in jet.items() if len(taken) == 2]
        if is_squared:
            bends += [((i, j), slopes[i], slopes[j]) for i in slopes for j in slopes if i <= j]
        value = [(result, jet[()], other)]
        gradient = [
            (gradient_outputs[result, variable], row, other)
            for variable, row in slopes.items()
            if (result, variable) in gradient_outputs
        ]
        hessian = [(k, left, right) for pair, left, right in bends for k in hessian_outputs[pair]]
        for derivative, lines in enumerate((value, gradient, hessian)):
            multiple = 2 if is_squared and derivative > 0 else 1
            sections[derivative] += (coefficient, multiple, result, len(lines), *chain(*lines))
    return sections


def _without(indices: _Indices, taken: _Indices) -> _Indices:
    rest = list(indices)
    for index in taken:
        rest.remove(index)
    return tuple(rest)
