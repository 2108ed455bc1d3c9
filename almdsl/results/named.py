"""Between flat arrays and values by the model's own names."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from almdsl.errors import ModelError, did_you_mean
from almdsl.front.alm.data.values import array_for, is_labelled, key_from, labelled_cells
from almdsl.front.alm.evaluation.copies import starting_with
from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array, Key, show_member
from almdsl.results.labels import in_one_bracket, is_whole_copy, split_label


class UnknownNameError(ModelError, KeyError):
    """A look-up by a name or member that the model does not have."""


def unknown_name(name: Any, kind: str, known: Collection[str]) -> UnknownNameError:
    remedy = did_you_mean(str(name), known, f"it has {', '.join(list(known)[:12]) or 'none'}")
    return UnknownNameError(f"the model has no {kind} `{name}`", None, remedy)


def name_in(label: Any) -> str:
    """The "x" of "x[1,a]" or of ("x", 1, "a")."""
    written = str(label[0] if isinstance(label, tuple) and label else label)
    return in_one_bracket(written).partition("[")[0]


class Names:
    """The blocks of one kind, such as the inputs."""

    def __init__(self, blocks: tuple[Block, ...], kind: str) -> None:
        self.kind = kind
        self.blocks = {block.name: block for block in blocks}
        self._places = {block.name: (block.positions, block.shape) for block in blocks}

    def block(self, name: Any) -> Block:
        if not isinstance(name, str) or name not in self.blocks:
            raise unknown_name(name, self.kind, self.blocks)
        return self.blocks[name]

    def locate(self, label: Any) -> tuple[Block, int | None]:
        """For "x" the block alone; for "x[1,a]" or ("x", 1, "a") that member's position too."""
        if isinstance(label, tuple) and label:
            block, subscripts = self.block(label[0]), label[1] if len(label) == 2 else label[1:]
            key: Key | None = key_from(subscripts, _dimension(block), block.name, None)
        else:
            name, key = split_label(label)
            block = self.block(name)
        return block, None if key is None else block.first + _place_in(block, key)

    def of_copy(self, label: str) -> Array:
        """The positions of `cart[1].x`, in its shape."""
        name, key = split_label(label)
        block = self.block(name)
        if key is None or len(key) > block.members.dimension or block.size == 0:
            raise UnknownNameError(f"`{label}` does not exist")
        shape, (first,) = starting_with(block.members, list(key), 1, name)
        if first < 0 or 0 in shape:
            remedy = f"`{name}` is indexed over {block.members}"
            raise UnknownNameError(f"`{label}` does not exist", None, remedy)
        shape += block.components
        start = block.first + first * math.prod(block.components)
        return np.asarray(start + np.arange(math.prod(shape)).reshape(shape))

    def assign(self, target: Array, values: Mapping[Any, Any]) -> None:
        if not hasattr(values, "items"):
            raise ModelError(f"{self.kind}s are given by name", remedy='write `{"name": value}`')
        for label, value in values.items():
            positions, shape = self._places.get(label, (None, None))
            if type(value) is np.ndarray and value.shape == shape and value.dtype == float:
                target[positions] = value.ravel()
            elif type(value) is float and shape is not None:
                target[positions] = value
            else:
                self._assign_checked(target, label, value)

    def _assign_checked(self, target: Array, label: Any, value: Any) -> None:
        if is_whole_copy(label):
            positions = self.of_copy(label)
            target[positions.ravel()] = array_for(value, positions.shape, label, None)
            return
        block, position = self.locate(label)
        name, span = block.name, block.span
        if position is not None:
            target[position] = array_for(value, (), block.label(position), span)[0]
        elif is_labelled(value):
            for key, cell in labelled_cells(value, _dimension(block), name, span).items():
                target[block.first + _place_in(block, key)] = array_for(cell, (), name, span)[0]
        else:
            target[block.positions] = array_for(value, block.shape, name, span)

    def labels(self) -> list[str]:
        return [label for block in self.blocks.values() for label in block.labels()]


def _dimension(block: Block) -> int:
    return block.members.dimension + len(block.components)


def _place_in(block: Block, key: Key) -> int:
    split = block.members.dimension
    place = int(block.members.find(key[:split])) if len(key) == _dimension(block) else -1
    for length, component in zip(block.components, key[split:]):
        is_valid = place >= 0 and component in range(1, length + 1)
        place = place * length + int(component) - 1 if is_valid else -1
    if place < 0:
        sets = [str(block.members)] * (split > 0) + [f"1..{n}" for n in block.components]
        remedy = f"`{block.name}` is indexed over {' cross '.join(sets) or 'nothing'}"
        raise UnknownNameError(f"{show_member(block.name, key)} does not exist", None, remedy)
    return place


def shaped(block: Block, values: Array) -> Any:
    """A block's share of the values: a float, or an array of the declared shape."""
    return values[block.positions].reshape(block.shape) if block.shape else values.item(block.first)


class Values(Mapping[str, Any]):
    """Values by name, shaped as declared. One member is `["x[1,a]"]` or `["x", 1, "a"]`.

    The arrays are read-only, since they share their memory with the result that they are from.

    Attributes:
        flat: All the values in one vector, in the order of their declarations.
    """

    def __init__(self, names: Names, flat: Array) -> None:
        self._names, self.flat = names, flat[:]
        self.flat.setflags(write=False)

    def __getitem__(self, label: Any) -> Any:
        if is_whole_copy(label):
            positions = self._names.of_copy(label)
            return self.flat[positions] if positions.ndim else self.flat.item(positions.item())
        block, position = self._names.locate(label)
        return shaped(block, self.flat) if position is None else self.flat.item(position)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names.blocks)

    def __len__(self) -> int:
        return len(self._names.blocks)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Mapping) or self.keys() != other.keys():
            return False
        return all(np.array_equal(value, other[name]) for name, value in self.items())

    def __repr__(self) -> str:
        with np.printoptions(threshold=12, precision=6):
            return repr(dict(self))

    def by_label(self) -> dict[str, float]:
        """A number for each member, under a label such as `"x[1,a]"`."""
        return dict(zip(self._names.labels(), self.flat.tolist()))
