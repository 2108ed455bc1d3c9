"""Decide which nonlinear terms go into one kernel."""

from collections.abc import Container
from typing import NamedTuple

from almdsl.ir.columns import Index
from almdsl.lower.terms import Operation, Slot, Term, slot_identity

# A kernel's Hessian grows with the square of the variables that it reads.
KERNEL_READS = 48


class Piece(NamedTuple):
    """A nonlinear term, and the slots that its rows are added to."""

    targets: Index
    rows: int
    term: Term


class _Group(NamedTuple):
    pieces: list[Piece]
    reads: set[int | bytes]


def _contents(
    term: Term, most_reads: float, seen: Container[int] = ()
) -> tuple[set[int], set[int | bytes]]:
    """The identities of the operations of a kernel for the term, and of the variables it reads.

    It does not look into the operations that have been `seen`.
    """
    operations: set[int] = set()
    reads: set[int | bytes] = set()
    pending: list[object] = [term]
    while pending and len(reads) <= most_reads:
        node = pending.pop()
        if isinstance(node, Operation):
            if node.link:
                pending.append(node.link)
            elif id(node) not in operations:
                operations.add(id(node))
                pending += () if id(node) in seen else node.operands
        elif isinstance(node, Slot) and node.varies:
            reads.add(slot_identity(node))
    return operations, reads


class NarrowTerms:
    """Terms that read few variables between them. What they share is looked into only once."""

    def __init__(self) -> None:
        self._terms: list[Term] = []  # Kept, so that no other takes their identities.
        self._operations: set[int] = set()
        self._reads: set[int | bytes] = set()

    def reads_too_many(self, term: Term) -> bool:
        operations, reads = _contents(term, KERNEL_READS, self._operations)
        if len(reads := reads | self._reads) <= KERNEL_READS:
            self._terms.append(term)
            self._operations |= operations
            self._reads = reads
            return False
        had_terms = bool(self._terms)
        self._terms, self._operations, self._reads = [], set(), set()
        return not had_terms or self.reads_too_many(term)


def sharing_groups(pieces: list[Piece]) -> list[list[Piece]]:
    """Pieces that have an operation in common go into one kernel, which computes it once."""
    groups: list[_Group] = []
    # For each operation, the last group that took it in. A group that has joined a later one points
    # to that, so nothing is relabelled.
    group_of: dict[int, dict[int, int]] = {}
    joined: dict[int, int] = {}
    # Until a piece is kept out of a group, all that an operation uses is in that operation's group.
    has_split = False

    def current(number: int) -> int:
        path = []
        while number in joined:
            path.append(number)
            number = joined[number]
        joined.update(dict.fromkeys(path, number))
        return number

    for piece in pieces:
        if not piece.term.is_shared:
            groups.append(_Group([piece], set()))
            continue
        known = group_of.setdefault(piece.rows, {})
        for seen in ((),) if has_split else (known, ()):
            operations, reads = _contents(piece.term, float("inf"), seen)
            others = sorted(set(map(current, {known[key] for key in operations if key in known})))
            if len(reads.union(*(groups[other].reads for other in others))) <= KERNEL_READS:
                break
            has_split = has_split or bool(others)
        group = _Group([piece], reads)
        for other in others:
            if len(group.reads | groups[other].reads) <= KERNEL_READS:
                group = _Group(
                    groups[other].pieces + group.pieces, group.reads | groups[other].reads
                )
                groups[other], joined[other] = _Group([], set()), len(groups)
        known.update(dict.fromkeys(operations, len(groups)))
        groups.append(group)
    return [group.pieces for group in groups if group.pieces]
