"""`LANES` complex64 numbers in one SIMD register.

LLVM's own vectoriser keeps neither a butterfly nor a block of sums in registers, so the hot loops
name their vectors. Each operation below is stated twice: in NumPy, which runs when the JIT is
off, and as portable LLVM IR. Vectors also add, subtract, and multiply by a real or complex scalar.
Arrays must be C-contiguous, and an index counts elements from the array's start.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from .width import LANES as LANES

Vector = np.ndarray
LINE = 8  # complex64 numbers in a cache line, and a multiple of every vector width

_FLOATS = ir.VectorType(ir.FloatType(), 2 * LANES)
_WORDS = ir.VectorType(ir.IntType(32), 2 * LANES)
_PAIRS = ir.VectorType(ir.DoubleType(), LANES)
_PARTS = range(2 * LANES)
_SWAP = [part ^ 1 for part in _PARTS]
_FUSE = ("contract",)
_READ_INTO_ALL_DATA_CACHES = (0, 3, 1)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"complex64x{LANES}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


class _Emitter:
    """The IR builder, with the arguments of the call that is being compiled."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> None:
        self.context, self.builder, self.types, self.values = context, builder, signature.args, values

    def cast(self, argument: int, to: Any) -> Any:
        return self.context.cast(self.builder, self.values[argument], self.types[argument], to)

    def member(self, argument: int, name: str) -> Any:
        return self.context.data_model_manager[self.types[argument]].get(
            self.builder, self.values[argument], name
        )

    def pointer(self, index_argument: int, count: int, pointee: Any = None) -> Any:
        """Address of `count` elements of the first argument. Honours NUMBA_BOUNDSCHECK."""
        return self.address(0, self.cast(index_argument, types.intp), count, pointee)

    def address(self, argument: int, index: Any, count: int, pointee: Any = None) -> Any:
        if self.context.enable_boundscheck:
            for end in (index, self.builder.add(index, index.type(count - 1))):
                cgutils.do_boundscheck(self.context, self.builder, end, self.member(argument, "nitems"))
        address = self.builder.gep(self.member(argument, "data"), [index], inbounds=True)
        return address if pointee is None else self.builder.bitcast(address, pointee.as_pointer())

    def shuffle(self, first: Any, picks: Sequence[int], second: Any = None) -> Any:
        mask = ir.Constant(_WORDS, list(picks))
        return self.builder.shuffle_vector(first, first if second is None else second, mask)

    def splat(self, scalar: Any) -> Any:
        lone = self.builder.insert_element(ir.Constant(_FLOATS, None), scalar, _WORDS.element(0))
        return self.shuffle(lone, [0] * 2 * LANES)

    def multiply(self, first: Any, second: Any) -> Any:
        return self.builder.fmul(first, second, flags=_FUSE)

    def collect(self, indices: Sequence[Any]) -> Any:
        """A vector of the first argument's elements at these indices."""
        pairs = ir.Constant(_PAIRS, None)
        for lane, index in enumerate(indices):
            pair = self.builder.load(self.address(0, index, 1, _PAIRS.element), align=4)
            pairs = self.builder.insert_element(pairs, pair, _WORDS.element(lane))
        return self.builder.bitcast(pairs, _FLOATS)

    def picks(self, argument: int) -> list[Any]:
        """LANES unsigned numbers of an array, from the index in the next argument on."""
        first = self.address(argument, self.cast(argument + 1, types.intp), LANES)
        picks = [self.builder.load(cgutils.gep_inbounds(self.builder, first, lane)) for lane in range(LANES)]
        return [self.builder.zext(pick, cgutils.intp_t) for pick in picks]

    def words(self) -> Any:
        return self.builder.load(self.pointer(1, 2 * LANES, _WORDS), align=4)


_VECTOR = _VectorType()
_Emit = Callable[[_Emitter], Any]


def _compiles(function: Any, result: Any, *parameters: Any) -> Callable[[_Emit], _Emit]:
    """Register the IR for `function`. A parameter is a class of types, or an array's dtype."""
    classes = [kind if isinstance(kind, type) else types.Array for kind in parameters]

    def accepts(kind: Any, given: Any) -> bool:
        if isinstance(given, types.Array):
            return given.layout == "C" and kind in (types.Array, given.dtype)
        return isinstance(kind, type) and isinstance(given, kind)

    def infer(*given: Any) -> Any:
        if len(given) != len(parameters) or not all(map(accepts, parameters, given)):
            return None
        return given[0].dtype if result is None else result

    # Numba reads the arity from the typer's own signature.
    typers = {
        0: lambda: infer(),
        1: lambda a: infer(a),
        2: lambda a, b: infer(a, b),
        3: lambda a, b, c: infer(a, b, c),
        4: lambda a, b, c, d: infer(a, b, c, d),
        7: lambda a, b, c, d, e, f, g: infer(a, b, c, d, e, f, g),
    }

    def register(emit: _Emit) -> _Emit:
        type_callable(function)(lambda _context: typers[len(parameters)])
        lower_builtin(function, *classes)(lambda *call: emit(_Emitter(*call)))
        return emit

    return register


def at(array: np.ndarray, index: int) -> Any:
    """One element, without the test for a negative index that `array[index]` costs."""
    return array.flat[index] if array.dtype.kind in "fc" else int(array.flat[index])


@_compiles(at, None, types.Array, types.Integer)
def _emit_at(call: _Emitter) -> Any:
    return call.builder.load(call.pointer(1, 1))


class _Zero(np.ndarray):
    """Several sums may start from one zero, so `+=` must make a new vector, as it does when compiled."""

    def __iadd__(self, other: Any) -> Any:  # type: ignore[misc]
        return np.asarray(self) + other


def zero() -> Vector:
    return np.zeros(LANES, np.complex64).view(_Zero)


@_compiles(zero, _VECTOR)
def _emit_zero(_call: _Emitter) -> Any:
    return ir.Constant(_FLOATS, None)


def load(array: np.ndarray, index: int) -> Vector:
    return array.flat[index : index + LANES]


@_compiles(load, _VECTOR, types.complex64, types.Integer)
def _emit_load(call: _Emitter) -> Any:
    return call.builder.load(call.pointer(1, LANES, _FLOATS), align=4)


def store(array: np.ndarray, index: int, vector: Vector) -> None:
    array.flat[index : index + LANES] = vector


@_compiles(store, types.none, types.complex64, types.Integer, _VectorType)
def _emit_store(call: _Emitter) -> Any:
    call.builder.store(call.values[2], call.pointer(1, LANES, _FLOATS), align=4)
    return call.context.get_dummy_value()


def gather(array: np.ndarray, picks: np.ndarray, index: int) -> Vector:
    """The elements that the unsigned `picks` name, from `index` on."""
    return array.flat[picks.flat[index : index + LANES]]


@_compiles(gather, _VECTOR, types.complex64, types.Array, types.Integer)
def _emit_gather(call: _Emitter) -> Any:
    return call.collect(call.picks(1))


def scatter(array: np.ndarray, picks: np.ndarray, index: int, vector: Vector) -> None:
    """The reverse of `gather`."""
    array.flat[picks.flat[index : index + LANES]] = vector


@_compiles(scatter, types.none, types.complex64, types.Array, types.Integer, _VectorType)
def _emit_scatter(call: _Emitter) -> Any:
    pairs = call.builder.bitcast(call.values[3], _PAIRS)
    for lane, pick in enumerate(call.picks(1)):
        pair = call.builder.extract_element(pairs, _WORDS.element(lane))
        call.builder.store(pair, call.address(0, pick, 1, _PAIRS.element), align=4)
    return call.context.get_dummy_value()


def load_strided(array: np.ndarray, index: int, stride: int, count: int) -> Vector:
    """Elements that lie `stride` apart. Lanes beyond the first `count` repeat the last of those."""
    return array.flat[index + stride * np.minimum(np.arange(LANES), count - 1)]


@_compiles(load_strided, _VECTOR, types.complex64, *[types.Integer] * 3)
def _emit_load_strided(call: _Emitter) -> Any:
    index, stride, count = (call.cast(argument, types.intp) for argument in (1, 2, 3))
    indices = [index]
    for lane in range(1, LANES):
        step = call.builder.select(
            call.builder.icmp_signed(">", count, count.type(lane)), stride, count.type(0)
        )
        indices.append(call.builder.add(indices[-1], step))
    return call.collect(indices)


def transpose(
    array: np.ndarray, source: int, picks: np.ndarray, index: int, out: np.ndarray, target: int, stride: int
) -> None:
    """Copy LANES vectors, from `source` plus each of the unsigned `picks` from `index` on, transposed.

    The new vectors lie `stride` apart in `out`.
    """
    lanes = np.arange(LANES)
    rows = array.flat[source + lanes[:, None] + picks[index + lanes]]
    out.flat[target + stride * lanes[:, None] + lanes] = rows


_PLACE = types.complex64, types.Integer


@_compiles(transpose, types.none, *_PLACE, types.Array, types.Integer, *_PLACE, types.Integer)
def _emit_transpose(call: _Emitter) -> Any:
    source, target, stride = (call.cast(argument, types.intp) for argument in (1, 5, 6))

    def vector_at(argument: int, start: Any, offset: Any) -> Any:
        return call.address(argument, call.builder.add(start, offset), LANES, _FLOATS)

    rows = [call.builder.load(vector_at(0, source, pick), align=4) for pick in call.picks(2)]
    for bit in (1 << level for level in reversed(range(LANES.bit_length() - 1))):
        # Trade one bit of the row's index for the same bit of the lane's.
        rows = [
            call.shuffle(
                rows[row],
                [part if part // 2 & bit == row & bit else 2 * LANES + (part ^ 2 * bit) for part in _PARTS],
                rows[row ^ bit],
            )
            for row in range(LANES)
        ]
    for row, vector in enumerate(rows):
        call.builder.store(vector, vector_at(4, target, call.builder.mul(stride, stride.type(row))), align=4)
    return call.context.get_dummy_value()


def prefetch(array: np.ndarray, index: int) -> None:
    """Ask for an element's cache line. This reads nothing, so the index may lie past the end."""


@_compiles(prefetch, types.none, types.Array, types.Integer)
def _emit_prefetch(call: _Emitter) -> Any:
    address = call.builder.bitcast(
        call.builder.gep(call.member(0, "data"), [call.cast(1, types.intp)]), cgutils.voidptr_t
    )
    kind = ir.FunctionType(ir.VoidType(), [address.type, *[_WORDS.element] * 3])
    intrinsic = cgutils.get_or_insert_function(call.builder.module, kind, "llvm.prefetch.p0")
    call.builder.call(intrinsic, [address, *map(_WORDS.element, _READ_INTO_ALL_DATA_CACHES)])
    return call.context.get_dummy_value()


def unpack_low(words: np.ndarray, index: int) -> Vector:
    """The bfloat16 numbers in the low halves of 2 * LANES uint32 words."""
    return (words.flat[index : index + 2 * LANES] << np.uint32(16)).view(np.complex64)


@_compiles(unpack_low, _VECTOR, types.uint32, types.Integer)
def _emit_unpack_low(call: _Emitter) -> Any:
    return call.builder.bitcast(call.builder.shl(call.words(), _WORDS([16] * 2 * LANES)), _FLOATS)


def unpack_high(words: np.ndarray, index: int) -> Vector:
    """The bfloat16 numbers in the high halves of 2 * LANES uint32 words."""
    return (words.flat[index : index + 2 * LANES] & np.uint32(0xFFFF0000)).view(np.complex64)


@_compiles(unpack_high, _VECTOR, types.uint32, types.Integer)
def _emit_unpack_high(call: _Emitter) -> Any:
    return call.builder.bitcast(call.builder.and_(call.words(), _WORDS([-65536] * 2 * LANES)), _FLOATS)


def times_i(vector: Vector) -> Vector:
    return vector * np.complex64(1j)


@_compiles(times_i, _VECTOR, _VectorType)
def _emit_times_i(call: _Emitter) -> Any:
    return call.multiply(call.shuffle(call.values[0], _SWAP), _FLOATS([-1.0, 1.0] * LANES))


def times_minus_i(vector: Vector) -> Vector:
    """Adding this fuses into one multiply-add, where subtracting a `times_i` that is also added would not."""
    return vector * np.complex64(-1j)


@_compiles(times_minus_i, _VECTOR, _VectorType)
def _emit_times_minus_i(call: _Emitter) -> Any:
    return call.multiply(call.shuffle(call.values[0], _SWAP), _FLOATS([1.0, -1.0] * LANES))


def times_real(vector: Vector, other: Vector) -> Vector:
    return vector * other.real


@_compiles(times_real, _VECTOR, _VectorType, _VectorType)
def _emit_times_real(call: _Emitter) -> Any:
    return call.multiply(call.values[0], call.shuffle(call.values[1], [part & ~1 for part in _PARTS]))


def times_imag(vector: Vector, other: Vector) -> Vector:
    return vector * other.imag


@_compiles(times_imag, _VECTOR, _VectorType, _VectorType)
def _emit_times_imag(call: _Emitter) -> Any:
    return call.multiply(call.values[0], call.shuffle(call.values[1], [part | 1 for part in _PARTS]))


def times_parts(vector: Vector, other: Vector) -> Vector:
    """Real parts times real parts, and imaginary times imaginary."""
    with np.errstate(over="ignore", invalid="ignore"):
        return (vector.view(np.float32) * other.view(np.float32)).view(np.complex64)


@_compiles(times_parts, _VECTOR, _VectorType, _VectorType)
def _emit_times_parts(call: _Emitter) -> Any:
    return call.multiply(*call.values)


def total(vector: Vector) -> complex:
    """The sum of the lanes."""
    return vector.sum()  # type: ignore[no-any-return]


@_compiles(total, types.complex64, _VectorType)
def _emit_total(call: _Emitter) -> Any:
    sums = call.values[0]
    for halving in range(LANES.bit_length() - 1):
        sums = call.builder.fadd(sums, call.shuffle(sums, [part ^ LANES >> halving for part in _PARTS]))
    result = call.context.make_complex(call.builder, types.complex64)
    result.real, result.imag = (call.builder.extract_element(sums, _WORDS.element(i)) for i in (0, 1))
    return result._getvalue()


@_compiles(operator.add, _VECTOR, _VectorType, _VectorType)
@_compiles(operator.iadd, _VECTOR, _VectorType, _VectorType)
def _emit_add(call: _Emitter) -> Any:
    return call.builder.fadd(*call.values, flags=_FUSE)


@_compiles(operator.sub, _VECTOR, _VectorType, _VectorType)
def _emit_subtract(call: _Emitter) -> Any:
    return call.builder.fsub(*call.values, flags=_FUSE)


@_compiles(operator.mul, _VECTOR, _VectorType, types.Float)
def _emit_scale(call: _Emitter) -> Any:
    return call.multiply(call.values[0], call.splat(call.cast(1, types.float32)))


@_compiles(operator.mul, _VECTOR, _VectorType, types.Complex)
def _emit_rotate(call: _Emitter) -> Any:
    factor = call.context.make_complex(call.builder, types.complex64, call.cast(1, types.complex64))
    straight = call.multiply(call.values[0], call.splat(factor.real))
    crossed = call.multiply(call.shuffle(call.values[0], _SWAP), call.splat(factor.imag))
    difference = call.builder.fsub(straight, crossed, flags=_FUSE)
    summed = call.builder.fadd(straight, crossed, flags=_FUSE)
    return call.shuffle(difference, [part + part % 2 * 2 * LANES for part in _PARTS], summed)
