"""More operations on vectors, for kernels that solve a separate problem in each lane.

As in `vector`, each is stated in NumPy and as LLVM IR. "Parts" treats a vector as 2 * LANES reals.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from ..jit import inline
from .vector import (
    _FLOATS,
    _PAIRS,
    _PARTS,
    _VECTOR,
    _WORDS,
    LANES,
    Vector,
    _compiles,
    _Emitter,
    _VectorType,
    load,
    load_strided,
    times_i,
    times_imag,
    times_parts,
    times_real,
)

_LEADING = np.repeat(np.array([1 + 1j, 0], np.complex64), LANES)
_COUNTS = ir.VectorType(ir.IntType(64), LANES)
TINY = 1e-30  # an energy that float32 can still invert


def _reals(vector: Vector) -> np.ndarray:
    return vector.view(np.float32)


def fill(real: float, imag: float) -> Vector:
    return np.full(LANES, complex(real, imag), np.complex64)


@_compiles(fill, _VECTOR, types.Float, types.Float)
def _emit_fill(call: _Emitter) -> Any:
    real, imag = (call.splat(call.cast(argument, types.float32)) for argument in (0, 1))
    return call.shuffle(real, [part + part % 2 * 2 * LANES for part in _PARTS], imag)


def load_repeated(array: np.ndarray, index: int) -> Vector:
    return np.full(LANES, array.flat[index], np.complex64)


@_compiles(load_repeated, _VECTOR, types.complex64, types.Integer)
def _emit_load_repeated(call: _Emitter) -> Any:
    return call.collect([call.cast(1, types.intp)] * LANES)


def _repeated(builder: Any, count: Any) -> Any:
    lone = builder.insert_element(_COUNTS(None), count, _WORDS.element(0))
    return builder.shuffle_vector(lone, lone, ir.VectorType(_WORDS.element, LANES)(None))


def _masked_access(call: _Emitter) -> tuple[Any, Any]:
    """The address of the second argument's element, and a mask of as many lanes as the third says."""
    index, count, builder = call.cast(1, types.intp), call.cast(2, types.intp), call.builder
    if call.context.enable_boundscheck:
        used = builder.select(builder.icmp_signed("<", count, count.type(LANES)), count, count.type(LANES))
        with builder.if_then(builder.icmp_signed(">", count, count.type(0))):
            for end in (index, builder.add(index, builder.sub(used, count.type(1)))):
                cgutils.do_boundscheck(call.context, builder, end, call.member(0, "nitems"))
    address = builder.bitcast(builder.gep(call.member(0, "data"), [index]), _PAIRS.as_pointer())
    return address, builder.icmp_signed("<", _COUNTS([*range(LANES)]), _repeated(builder, count))


def _call_masked(call: _Emitter, verb: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(call.builder.module, kind, f"llvm.masked.{verb}.v{LANES}f64.p0")
    return call.builder.call(function, arguments)


def load_first(array: np.ndarray, index: int, count: int) -> Vector:
    """`load`, with zeros in the place of all but the first `count` elements, which are not touched."""
    return np.pad(array.flat[index : index + min(max(count, 0), LANES)], (0, LANES))[:LANES]


@_compiles(load_first, _VECTOR, types.complex64, types.Integer, types.Integer)
def _emit_load_first(call: _Emitter) -> Any:
    address, mask = _masked_access(call)
    pairs = _call_masked(call, "load", _PAIRS, address, _WORDS.element(4), mask, _PAIRS(None))
    return call.builder.bitcast(pairs, _FLOATS)


def store_first(array: np.ndarray, index: int, count: int, vector: Vector) -> None:
    count = min(max(count, 0), LANES)
    array.flat[index : index + count] = vector[:count]


@_compiles(store_first, types.none, types.complex64, types.Integer, types.Integer, _VectorType)
def _emit_store_first(call: _Emitter) -> Any:
    (address, mask), pairs = _masked_access(call), call.builder.bitcast(call.values[3], _PAIRS)
    # A masked store takes many times as long as a plain one on AMD's processors before Zen 4.
    count = call.cast(2, types.intp)
    with call.builder.if_else(call.builder.icmp_signed(">=", count, count.type(LANES))) as (whole, partial):
        with whole:
            call.builder.store(pairs, address, align=4)
        with partial:
            _call_masked(call, "store", ir.VoidType(), pairs, address, _WORDS.element(4), mask)
    return call.context.get_dummy_value()


def pack_halves(words: np.ndarray, index: int, low: Vector, high: Vector) -> None:
    """Round two vectors to bfloat16, for `unpack_low` and `unpack_high`."""
    first, second = (vector.view(np.uint32) + np.uint32(0x8000) for vector in (low, high))
    words.flat[index : index + 2 * LANES] = first >> np.uint32(16) | second & np.uint32(0xFFFF0000)


@_compiles(pack_halves, types.none, types.uint32, types.Integer, _VectorType, _VectorType)
def _emit_pack_halves(call: _Emitter) -> Any:
    builder, (half, shift, mask) = call.builder, (_WORDS([word] * 2 * LANES) for word in (0x8000, 16, -65536))
    first, second = (builder.add(builder.bitcast(vector, _WORDS), half) for vector in call.values[2:])
    words = builder.or_(builder.lshr(first, shift), builder.and_(second, mask))
    builder.store(words, call.pointer(1, 2 * LANES, _WORDS), align=4)
    return call.context.get_dummy_value()


def reverse(vector: Vector) -> Vector:
    return vector[::-1].copy()


@_compiles(reverse, _VECTOR, _VectorType)
def _emit_reverse(call: _Emitter) -> Any:
    return call.shuffle(call.values[0], [part ^ (2 * LANES - 2) for part in _PARTS])


def reversed_first(vector: Vector, count: int) -> Vector:
    """The first `count` lanes in reverse. What the others hold is of no use."""
    return vector[count - 1 - np.arange(LANES) & LANES - 1]


@_compiles(reversed_first, _VECTOR, _VectorType, types.Integer)
def _emit_reversed_first(call: _Emitter) -> Any:
    """LLVM turns these picks into one permutation, where the processor has such an instruction."""
    builder, counts = call.builder, _repeated(call.builder, call.cast(1, types.int64))
    picks = builder.and_(builder.sub(counts, _COUNTS([*range(1, LANES + 1)])), _COUNTS([LANES - 1] * LANES))
    pairs, result = builder.bitcast(call.values[0], _PAIRS), _PAIRS(None)
    for lane in map(_COUNTS.element, range(LANES)):
        picked = builder.extract_element(pairs, builder.extract_element(picks, lane))
        result = builder.insert_element(result, picked, lane)
    return builder.bitcast(result, _FLOATS)


def deinterleave(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, ...]:
    """Every fourth element of the four in a row: from the first on, from the second on, and so forth."""
    return tuple(np.concatenate([a, b, c, d]).reshape(LANES, 4).T.copy())


@_compiles(deinterleave, types.UniTuple(_VECTOR, 4), *[_VectorType] * 4)
def _emit_deinterleave(call: _Emitter) -> Any:
    """Neighbouring lanes trade places first. AVX2 then takes 8 shuffles, where two even splits take 16."""

    def pick(first: Any, lanes: list[int], second: Any) -> Any:
        return call.shuffle(first, [2 * lanes[part // 2] + part % 2 for part in _PARTS], second)

    (a, b, c, d), results = call.values, []
    for offset in range(4):
        trade = [lane % 2 * LANES + lane // 2 * 2 + offset % 2 for lane in range(LANES)]
        sources = [divmod(4 * lane + offset, LANES) for lane in range(LANES)]
        lanes = [vector // 2 * LANES + lane // 2 * 2 + vector % 2 for vector, lane in sources]
        results.append(pick(pick(a, trade, b), lanes, pick(c, trade, d)))
    return cgutils.pack_array(call.builder, results)


def swap_parts(vector: Vector) -> Vector:
    return _reals(vector).reshape(-1, 2)[:, ::-1].copy().view(np.complex64)[:, 0]


@_compiles(swap_parts, _VECTOR, _VectorType)
def _emit_swap_parts(call: _Emitter) -> Any:
    return call.shuffle(call.values[0], [part ^ 1 for part in _PARTS])


def divide_parts(vector: Vector, other: Vector) -> Vector:
    return (_reals(vector) / _reals(other)).view(np.complex64)


@_compiles(divide_parts, _VECTOR, _VectorType, _VectorType)
def _emit_divide_parts(call: _Emitter) -> Any:
    return call.builder.fdiv(*call.values)


def root_parts(vector: Vector) -> Vector:
    return np.sqrt(_reals(vector)).view(np.complex64)


@_compiles(root_parts, _VECTOR, _VectorType)
def _emit_root_parts(call: _Emitter) -> Any:
    kind, name = ir.FunctionType(_FLOATS, [_FLOATS]), f"llvm.sqrt.v{2 * LANES}f32"
    return call.builder.call(cgutils.get_or_insert_function(call.builder.module, kind, name), call.values)


def larger_parts(vector: Vector, other: Vector) -> Vector:
    return np.maximum(_reals(vector), _reals(other)).view(np.complex64)


@_compiles(larger_parts, _VECTOR, _VectorType, _VectorType)
def _emit_larger_parts(call: _Emitter) -> Any:
    return call.builder.select(call.builder.fcmp_ordered(">", *call.values), *call.values)


def negative_parts(vector: Vector) -> Vector:
    """1 where a part is below zero, and 0 elsewhere."""
    return (_reals(vector) < 0).astype(np.float32).view(np.complex64)


@_compiles(negative_parts, _VECTOR, _VectorType)
def _emit_negative_parts(call: _Emitter) -> Any:
    nothing = ir.Constant(_FLOATS, None)
    is_negative = call.builder.fcmp_ordered("<", call.values[0], nothing)
    return call.builder.select(is_negative, _FLOATS([1.0] * 2 * LANES), nothing)


@inline
def both(value: float) -> Vector:
    """A real number in both parts of every lane, which is how `times_parts` takes a real factor."""
    return fill(value, value)


@inline
def add_parts(vector: Vector) -> Vector:
    """Each lane's real part plus its imaginary part, in both."""
    return times_real(both(1.0), vector) + times_imag(both(1.0), vector)


@inline
def inverse_root(energy: Vector) -> Vector:
    return divide_parts(both(1.0), root_parts(energy + both(TINY)))


@inline
def conjugate(vector: Vector) -> Vector:
    return times_parts(vector, fill(1.0, -1.0))


@inline
def times(vector: Vector, other: Vector) -> Vector:
    """The complex product, lane by lane."""
    return times_real(vector, other) + times_imag(times_i(vector), other)


@inline
def times_conjugate(vector: Vector, other: Vector) -> Vector:
    return times_real(vector, other) - times_imag(times_i(vector), other)


@inline
def leading(count: int) -> Vector:
    """1 in both parts of the first `count` lanes, and 0 in the others."""
    return load(_LEADING, LANES - count)


@inline
def load_leading(array: np.ndarray, index: int, stride: int, count: int) -> Vector:
    """From 1 to LANES elements that lie `stride` apart, followed by zeros."""
    return times_parts(load_strided(array, index, stride, count), leading(count))
