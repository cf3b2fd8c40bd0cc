"""The few operations that Numba has no fast spelling for."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.cpython.unsafe import numbers as unsafe_numbers
from numba.extending import intrinsic

from mlkmc.samplers.parts.views import Records

LANES, WIDE = 4, 8  # numbers of 64 bits in one vector, and numbers of 32


@intrinsic
def _multiply_high(_: Any, left: Any, right: Any) -> Any:
    """The upper half of a 128-bit product."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.int64(types.uint64, types.int64), generate


@intrinsic
def _quotient(_: Any, dividend: Any, divisor: Any) -> Any:
    """Division of non-negative integers, without Python's rules for signs and zero."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.udiv(*arguments)

    return types.int64(types.int64, types.int64), generate


@intrinsic
def _select(_: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """A choice that is a coin toss, and so must not become a branch."""
    kind = types.unliteral(if_true)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        choice = builder.select(*arguments)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    return kind(types.boolean, kind, kind), generate


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, array).data
    elif isinstance(kind, Records):
        array = builder.bitcast(array, context.get_value_type(kind.dtype))
    return builder.gep(array, [index])


@intrinsic
def _prefetch(_: Any, kind: Any, index: Any) -> Any:
    """Start to load an element into the cache."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        address = builder.bitcast(_address(context, builder, kind, *arguments), cgutils.voidptr_t)
        word = ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(3), word(1)])  # read, keep, data

    return types.void(kind, types.int64), generate


@intrinsic
def _add_lanes(
    _: Any, kind: Any, start: Any, source: Any, first: Any, lanes: Any, sign: Any
) -> Any:
    """Add `sign` times up to a vector of integers to others, in one instruction.

    The result is zero unless a sum is negative. All of the vector is read and written, so both
    arrays must be padded.
    """
    size = {64: LANES, 32: WIDE}[kind.dtype.bitwidth]
    vector = ir.VectorType(ir.IntType(kind.dtype.bitwidth), size)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        def repeated(value: Any) -> Any:
            return _repeated(builder, builder.trunc(value, vector.element), size)

        target, weights = (
            builder.bitcast(_address(context, builder, *each), vector.as_pointer())
            for each in ((kind, *arguments[:2]), (source, *arguments[2:4]))
        )
        negate = repeated(builder.ashr(arguments[5], ir.IntType(64)(1)))
        step = builder.sub(builder.xor(builder.load(weights, align=8), negate), negate)
        used = builder.icmp_signed("<", vector(list(range(size))), repeated(arguments[4]))
        sums = builder.add(builder.load(target, align=8), builder.select(used, step, vector(None)))
        builder.store(sums, target, align=8)
        negative = builder.bitcast(builder.icmp_signed("<", sums, vector(None)), ir.IntType(size))
        return builder.zext(negative, ir.IntType(64))

    index = types.int64
    return index(kind, index, source, index, index, index), generate


def _repeated(builder: Any, value: Any, lanes: int) -> Any:
    single = builder.insert_element(
        ir.VectorType(value.type, lanes)(None), value, ir.IntType(32)(0)
    )
    return builder.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), lanes)(None))


def _first_lanes(builder: Any, count: Any, lanes: int) -> Any:
    word = ir.IntType(32)
    numbers = ir.VectorType(word, lanes)(list(range(lanes)))
    return builder.icmp_signed("<", numbers, _repeated(builder, builder.trunc(count, word), lanes))


@intrinsic
def _nudge(
    _: Any,
    kind: Any,
    low: Any,
    high: Any,
    start: Any,
    source: Any,
    first: Any,
    lanes: Any,
    factor: Any,
) -> Any:
    """Add `factor` times up to WIDE floats to others, with arrays padded as for `add_lanes`.

    The result has a bit for each sum that is outside its limits, which are in single precision.
    """
    doubles, singles = ir.VectorType(ir.DoubleType(), WIDE), ir.VectorType(ir.FloatType(), WIDE)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        def at(kind: Any, array: int, index: int, vector: Any) -> Any:
            address = _address(context, builder, kind, arguments[array], arguments[index])
            return builder.bitcast(address, vector.as_pointer())

        target, used = at(kind, 0, 3, doubles), _first_lanes(builder, arguments[6], WIDE)
        weights = builder.load(at(source, 4, 5, doubles), align=8)
        step = builder.fmul(weights, _repeated(builder, arguments[7], WIDE))
        sums = builder.fadd(
            builder.load(target, align=8), builder.select(used, step, doubles(None))
        )
        builder.store(sums, target, align=8)
        rounded = builder.fptrunc(sums, singles)
        under, over = (
            builder.fcmp_ordered(sign, rounded, builder.load(at(low, array, 3, singles), align=4))
            for sign, array in (("<", 1), (">", 2))
        )
        outside = builder.bitcast(builder.and_(builder.or_(under, over), used), ir.IntType(WIDE))
        return builder.zext(outside, ir.IntType(64))

    index = types.int64
    return index(kind, low, high, index, source, index, index, types.float64), generate


add_lanes: Any = _add_lanes
trailing_zeros: Any = unsafe_numbers.trailing_zeros
nudge: Any = _nudge
prefetch: Any = _prefetch
multiply_high: Any = _multiply_high
quotient: Any = _quotient
select: Any = _select
widen: Any = np.int64  # so that a function is compiled for one width of integer
