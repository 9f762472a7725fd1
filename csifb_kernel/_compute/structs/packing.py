"""A tree of NamedTuples as one C struct, which kernels reach through a single pointer.

Numba passes a tuple by value: seven words or more for each array in it, at every call, and an
unboxing for each from Python. Here an array is its address and its shape, a number is one word,
and a nested tuple lies in line. Kernels read members by name and call methods that are kernels,
as they do with the JIT off. A member that is None takes no room, and a kernel that gets it as an
argument compiles only the branch for None.
"""

import functools
import hashlib
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
    typeof_impl,
)

from ..compiler.cache import BUILD_TAG, SETTINGS, source_digest
from ..compiler.subroutines import method_type
from ..jit import inline
from .buffers import aligned

# A stream's or a predictor's memory means the same wherever this is the same, on any processor.
SOURCE_TAG = source_digest("", Path(__file__).parents[2].rglob("*.py"))[:16]
# From a tree, a function and its arguments that build the same state in any process.
Recipe = Callable[[Any], tuple[Callable[..., "Packed"], tuple[Any, ...]]]
_WORD = ir.IntType(64)
# Apart from the types, which end up pickled in users' caches and must outlive a renamed class.
_CLASSES: dict[str, Any] = {}


class _StructType(types.Type):
    def __init__(self, instance_class: Any, kinds: tuple[Any, ...]) -> None:
        self.members, self.words = {}, 0
        for name, kind in zip(instance_class._fields, kinds, strict=True):
            self.members[name] = self.words, kind
            self.words += _count_words(kind)
        # A user's cache=True function holds a copy of our code. A new type makes Numba compile it anew.
        layout = f"{BUILD_TAG}{SETTINGS}{instance_class.__module__}{instance_class._fields}{kinds}"
        super().__init__(f"{instance_class.__name__}_{hashlib.sha256(layout.encode()).hexdigest()[:8]}")
        _CLASSES[self.name] = instance_class

    @property
    def instance_class(self) -> Any:
        return _CLASSES[self.name]


def _dtype_for(root: _StructType) -> np.dtype:
    """Numba's dispatch tells arrays apart by dtype alone, so each layout has its own."""
    return np.dtype([(root.name, np.int64)])


class _PackedType(types.Array):
    """An array to Numba, so that it unboxes and counts references like one."""

    def __init__(self, root: _StructType) -> None:
        self.root = root
        super().__init__(numba.from_dtype(_dtype_for(root)), 1, "C", name=f"packed({root})")

    @property
    def key(self) -> Any:
        return self.root


register_model(_PackedType)(models.ArrayModel)


@register_model(_StructType)
class _StructModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _WORD.as_pointer())


def _count_words(kind: Any) -> int:
    if isinstance(kind, _StructType):
        return kind.words
    if isinstance(kind, types.Array):
        return int(1 + kind.ndim)
    return len(kind) if isinstance(kind, types.UniTuple) else int(kind != types.none)


def _type_of(value: Any) -> Any:
    if hasattr(value, "_fields"):
        instance_class: Any = type(value)
        return _struct_type(instance_class, tuple(map(_type_of, value)))
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise TypeError("a struct holds only C-contiguous arrays")
        return types.Array(numba.from_dtype(value.dtype), value.ndim, "C")
    if isinstance(value, tuple):
        return types.UniTuple(types.int64, len(value))
    return types.none if value is None else types.float64 if isinstance(value, float) else types.int64


_struct_type, _packed_type = functools.cache(_StructType), functools.cache(_PackedType)


def leaves(value: Any) -> Iterator[Any]:
    """One item for each word of the struct: a number, or an array in the place of its address."""
    if isinstance(value, tuple):
        for member in value:
            yield from leaves(member)
    elif value is not None:
        yield value
        yield from value.shape if isinstance(value, np.ndarray) else ()


def is_table(leaf: Any) -> bool:
    return isinstance(leaf, np.ndarray) and not leaf.flags.writeable


def as_word(leaf: Any) -> int:
    if isinstance(leaf, np.ndarray):
        return int(leaf.ctypes.data)
    return int(np.float64(leaf).view(np.int64) if isinstance(leaf, float) else leaf)


def copied(tree: Any, copies: dict[int, Any] | None = None) -> Any:
    """A tree with aligned and writable arrays of its own. `copies` holds, by id, the members that are done.

    Unpickling needs this: its arrays may lie in the sender's buffers, or in read-only ones.
    """
    copies = {} if copies is None else copies
    if id(tree) not in copies:
        if isinstance(tree, np.ndarray):
            copies[id(tree)] = aligned(tree, tree.dtype)
        elif hasattr(tree, "_fields"):
            copies[id(tree)] = tree._make(copied(member, copies) for member in tree)
    return copies.get(id(tree), tree)


class Packed(np.ndarray):
    """The words of a struct. It keeps alive the arrays that they point to."""

    tree: Any
    kind: _PackedType
    recipe: Recipe | None

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Never the tree, whose tables are padded and tiled for this vector width and this version."""
        if self.recipe is None:
            raise TypeError("a struct without a recipe cannot be pickled")
        return self.recipe(self.tree)

    def __deepcopy__(self, memo: Any) -> "Packed":
        """Copies share the tables."""
        tables = {id(leaf): leaf for leaf in leaves(self.tree) if is_table(leaf)}
        return pack(copied(self.tree, tables), self.recipe)


def pack(tree: Any, recipe: Recipe | None = None) -> Packed:
    """A member that is a function stands for the integer that it returns for the finished struct."""
    root, members = _type_of(tree), list(leaves(tree))
    words = np.array([0 if callable(leaf) else as_word(leaf) for leaf in members], np.int64)
    packed = words.view(_dtype_for(root), Packed)
    packed.tree, packed.kind, packed.recipe = tree, _packed_type(root), recipe
    for place in np.flatnonzero([*map(callable, members)]):
        words[place] = members[place](packed)
    return packed


typeof_impl.register(Packed)(lambda packed, _context: packed.kind)


def unpack(packed: Packed) -> Any:
    return packed.tree


@type_callable(unpack)
def _type_unpack(_context: Any) -> Any:
    return lambda packed: packed.root if isinstance(packed, _PackedType) else None


@lower_builtin(unpack, _PackedType)
def _emit_unpack(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    words = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(words, _WORD.as_pointer())


@infer_getattr
class _Members(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, struct: _StructType, name: str) -> Any:
        return struct.members[name][1] if name in struct.members else method_type(struct, name)


def _array_at(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    model, array = context.data_model_manager[kind], context.get_constant_null(kind)
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for side in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], side))
    for name, member in {
        "data": builder.bitcast(data, context.get_data_type(kind.dtype).as_pointer()),
        "itemsize": strides[-1],
        "nitems": functools.reduce(functools.partial(builder.mul, flags=["nsw"]), shape),
        "shape": cgutils.pack_array(builder, shape, _WORD),
        "strides": cgutils.pack_array(builder, strides, _WORD),
    }.items():
        array = model.set(builder, array, member, name)
    return array


@lower_getattr_generic(_StructType)
def _emit_member(context: Any, builder: Any, struct: _StructType, words: Any, name: str) -> Any:
    offset, kind = struct.members[name]

    def read(index: int, as_type: Any = _WORD) -> Any:
        address = cgutils.gep_inbounds(builder, words, offset + index)
        value = builder.load(builder.bitcast(address, as_type.as_pointer()))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))  # lets loops hoist it
        return value

    if kind == types.none:
        return context.get_dummy_value()
    if isinstance(kind, _StructType):
        return cgutils.gep_inbounds(builder, words, offset)
    if isinstance(kind, types.Array):
        shape = [read(1 + axis) for axis in range(kind.ndim)]
        return _array_at(context, builder, kind, read(0, cgutils.voidptr_t), shape)
    if isinstance(kind, types.UniTuple):
        return context.make_tuple(builder, kind, [read(index) for index in range(len(kind))])
    return read(0, context.get_value_type(kind))


def part(array: np.ndarray, start: int, shape: tuple[int, ...]) -> np.ndarray:
    """A view of a C-contiguous array from a flat index on. Unlike `reshape` it checks nothing and
    calls no C helper, and its type forgets being read-only, so one kernel serves both."""
    return array.reshape(-1)[start : start + math.prod(shape)].reshape(shape)


@type_callable(part)
def _type_part(_context: Any) -> Any:
    def infer(array: Any, start: Any, shape: Any) -> Any:
        is_flat = isinstance(array, types.Array) and array.layout == "C"
        return types.Array(array.dtype, len(shape), "C") if is_flat else None

    return infer


def recast(array: np.ndarray, start: int, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """`part`, with the bytes read as another type."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    return np.asarray(array.reshape(-1)[start:].view(np.uint8)[:size].view(dtype).reshape(shape))


@type_callable(recast)
def _type_recast(_context: Any) -> Any:
    return lambda _array, _start, shape, dtype: types.Array(dtype.instance_type, len(shape), "C")


@lower_builtin(part, types.Array, types.Integer, types.BaseTuple)
@lower_builtin(recast, types.Array, types.Integer, types.BaseTuple, types.NumberClass)
def _emit_part(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    source = context.make_array(signature.args[0])(context, builder, values[0])
    numbers = zip(
        [values[1], *cgutils.unpack_tuple(builder, values[2])],
        [signature.args[1], *signature.args[2]],
        strict=True,
    )
    start, *shape = (context.cast(builder, value, kind, types.intp) for value, kind in numbers)
    if context.enable_boundscheck and signature.return_type.dtype == signature.args[0].dtype:
        stop = builder.add(start, functools.reduce(builder.mul, shape))
        cgutils.do_boundscheck(context, builder, stop, builder.add(source.nitems, _WORD(1)))
    return _array_at(context, builder, signature.return_type, builder.gep(source.data, [start]), shape)


@inline
def flat(array: np.ndarray) -> np.ndarray:
    return part(array, 0, (array.size,))
