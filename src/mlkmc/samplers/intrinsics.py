"""The few operations that Numba has no fast spelling for."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mlkmc.samplers.jit import BOUNDS_CHECKED


def _unchecked_type(kind: Any) -> Any:
    if isinstance(kind, types.Array) and isinstance(kind.dtype, types.Number):
        return kind if BOUNDS_CHECKED else types.CPointer(kind.dtype)
    if isinstance(kind, types.BaseNamedTuple):
        members = [_unchecked_type(member) for member in kind]
        return types.BaseTuple.from_types(members, kind.instance_class)
    return kind


def _unchecked_value(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if _unchecked_type(kind) == kind:
        return value
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    members = [
        _unchecked_value(context, builder, member, builder.extract_value(value, index))
        for index, member in enumerate(kind)
    ]
    return context.make_tuple(builder, _unchecked_type(kind), members)


@intrinsic
def _unchecked(_: Any, kind: Any) -> Any:
    """A named tuple with its numeric arrays as bare pointers, which index with no sign test.

    With NUMBA_BOUNDSCHECK=1 the arrays stay arrays, and every index is checked.
    """

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return _unchecked_value(context, builder, kind, arguments[0])

    return _unchecked_type(kind)(kind), generate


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


unchecked: Any = _unchecked
multiply_high: Any = _multiply_high
quotient: Any = _quotient
select: Any = _select
