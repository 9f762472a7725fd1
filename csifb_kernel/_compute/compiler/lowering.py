"""Shorter LLVM IR for what kernels do most. This is one of the `shortcuts`.

Numba compiles `min`, `int` and the complex product as functions of their own, and counts a loop's rounds
with a division. A cold build takes as long as its IR is, so here each is a few instructions.
"""

import functools
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, compiler_machinery, lowering, typed_passes

_REAL = (types.Integer, types.Float, types.Boolean)


def plain_signature(typing: Any, function: Any, given: tuple[Any, ...]) -> Any:
    """For a call that `_Lower` takes, whose arguments are cast to the type of its result. Else None."""
    key, kinds = getattr(function, "typing_key", None), [*map(types.unliteral, given)]
    if not kinds or not all(isinstance(kind, _REAL) for kind in kinds):
        return None
    if key is int:
        return (kinds[0] if isinstance(kinds[0], types.Integer) else types.int64)(*kinds)
    if key in (min, max) and (result := typing.unify_types(*kinds)) in (types.int64, *types.real_domain):
        return result(*[result] * len(kinds))
    return None


@functools.cache
def _meaning_of(typing: Any, operation: Any, kinds: tuple[Any, ...]) -> tuple[Any, Any]:
    function = typing.resolve_value_type(operation)
    return function, function.get_call_type(typing, kinds, {})


def _complex_product(builder: Any, left: Any, right: Any) -> Any:
    (a, b), (c, d) = (cgutils.unpack_tuple(builder, value, 2) for value in (left, right))
    real = builder.fsub(builder.fmul(a, c), builder.fmul(b, d))
    imag = builder.fadd(builder.fmul(a, d), builder.fmul(b, c))
    return cgutils.make_anonymous_struct(builder, (real, imag), left.type)


class _Lower(lowering.Lower):
    def _cast(self, variable: Any, kind: Any) -> Any:
        return self.context.cast(self.builder, self.loadvar(variable.name), self.typeof(variable.name), kind)

    def _struct(self, kind: Any, members: Any) -> Any:
        return cgutils.make_anonymous_struct(self.builder, members, self.context.get_value_type(kind))

    def post_block(self, block: Any) -> None:
        """Loops of unknown length are not unrolled. That halves the machine code, which runs as fast."""
        super().post_block(block)
        hint = self.module.add_metadata([ir.MetaDataString(self.module, "llvm.loop.unroll.runtime.disable")])
        loop = self.module.add_metadata([hint])
        loop.operands = loop, hint  # LLVM knows a loop's hints by their naming themselves
        if block.terminator.get_targets():  # any branch may be the one that closes a loop
            self.builder.block.terminator.set_metadata("llvm.loop", loop)

    def lower_binop(self, result: Any, expression: Any, operation: Any) -> Any:
        """Numba would type the operation four more times, in case a constant has a better way."""
        signature, builder = self.fndesc.calltypes[expression], self.builder
        if operation in (operator.pow, operator.is_, operator.is_not):
            return super().lower_binop(result, expression, operation)
        left, right = map(self._cast, (expression.lhs, expression.rhs), signature.args)
        shift = right.constant.bit_length() - 1 if isinstance(getattr(right, "constant", None), int) else -1
        by_power_of_two = signature.args == (types.int64,) * 2 and shift >= 0 and right.constant == 1 << shift
        if operation is operator.mul and isinstance(signature.args[0], types.Complex):
            value = _complex_product(builder, left, right)
        elif operation is operator.floordiv and by_power_of_two:
            value = builder.ashr(left, left.type(shift))
        elif operation is operator.mod and by_power_of_two:
            value = builder.and_(left, left.type(right.constant - 1))
        else:
            meaning = _meaning_of(self.context.typing_context, operation, signature.args)
            value = self.context.get_function(*meaning)(builder, (left, right))
        return self.context.cast(builder, value, signature.return_type, result)

    def lower_call(self, result: Any, expression: Any) -> Any:
        function, builder = self.typeof(expression.func.name), self.builder
        key = getattr(function, "typing_key", None)
        if key is range:
            bounds = [self._cast(each, result.dtype) for each in expression.args]
            start, stop = bounds[:2] if bounds[1:] else (bounds[0].type(0), bounds[0])
            step = bounds[2] if bounds[2:] else stop.type(1)
            return self._struct(result, (start, stop, step))
        given = tuple(self.typeof(each.name) for each in expression.args)
        signature = plain_signature(self.context.typing_context, function, given)
        if signature is None:
            return super().lower_call(result, expression)
        best, *others = (self._cast(each, signature.return_type) for each in expression.args)
        compare = builder.icmp_signed if signature.return_type == types.int64 else builder.fcmp_ordered
        for other in others:
            best = builder.select(compare("<" if key is min else ">", other, best), other, best)
        return self.context.cast(builder, best, signature.return_type, result)

    def lower_expr(self, result: Any, expression: Any) -> Any:
        if expression.op in ("getiter", "iternext", "pair_first", "pair_second"):
            kind, name = self.typeof(expression.value.name), expression.value.name
            if isinstance(kind, types.Pair):
                return self.builder.extract_value(self.loadvar(name), int(expression.op == "pair_second"))
            if isinstance(kind, types.RangeType):
                return self._start_loop(result, self.loadvar(name))
            if isinstance(kind, types.RangeIteratorType) and expression.op == "iternext":
                return self._next_round(result, self.loadvar(name))
        return super().lower_expr(result, expression)

    def _start_loop(self, result: Any, bounds: Any) -> Any:
        """A step of zero gives no rounds."""
        builder, (start, stop, step) = self.builder, cgutils.unpack_tuple(self.builder, bounds, 3)
        stop = builder.select(cgutils.is_null(builder, step), start, stop)
        counter = cgutils.alloca_once_value(builder, start)
        return self._struct(result, (counter, stop, step))

    def _next_round(self, result: Any, loop: Any) -> Any:
        builder, (counter, stop, step) = self.builder, cgutils.unpack_tuple(self.builder, loop, 3)
        index, downward = builder.load(counter), builder.ashr(step, step.type(step.type.width - 1))
        builder.store(builder.add(index, step, flags=["nsw"]), counter)
        goes_on = builder.icmp_signed("<", builder.xor(index, downward), builder.xor(stop, downward))
        return self._struct(result, (index, goes_on))


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class Lowering(typed_passes.BaseNativeLowering):
    _name, lowering_class = "csifb_lowering", _Lower
