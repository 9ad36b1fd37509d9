"""Short vectors as values in Numba code, one policy to a lane.

Numba's own vectoriser gives up on the ring lookups, and stops at 256 bits. These few
operations map straight to LLVM vectors, which LLVM fits to whatever the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 8


class _Vector(types.Type):
    def __init__(self, name: str, element: ir.Type) -> None:
        self.llvm = ir.VectorType(element, LANES)
        super().__init__(name=f"{name}x{LANES}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, kind.llvm)


_REALS = _Vector("real", ir.DoubleType())
_INTEGERS = _Vector("integer", ir.IntType(64))
_FLAGS = _Vector("flag", ir.IntType(1))
_OF_SCALAR = {types.float64: _REALS, types.int64: _INTEGERS}


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [offset])


def _row(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    first = _address(context, builder, kind, array, builder.mul(row, row.type(LANES)))
    return builder.bitcast(first, _OF_SCALAR[kind.dtype].llvm.as_pointer())


def _lanes() -> list[ir.Constant]:
    return [cgutils.int32_t(lane) for lane in range(LANES)]


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """A row of a contiguous array with LANES columns."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_row(context, builder, array, *args), align=8)

    return _OF_SCALAR[array.dtype](array, types.int64), emit


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(args[2], _row(context, builder, array, *args[:2]), align=8)

    return types.void(array, types.int64, value), emit


@intrinsic
def splat(_: Any, scalar: Any) -> Any:
    """The same number in every lane."""
    kind = _OF_SCALAR[types.unliteral(scalar)]

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        vector = kind.llvm(ir.Undefined)
        for lane in _lanes():
            vector = builder.insert_element(vector, args[0], lane)
        return vector

    return kind(types.unliteral(scalar)), emit


@intrinsic
def gather(_: Any, array: Any, places: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        vector = _REALS.llvm(ir.Undefined)
        for lane in _lanes():
            place = builder.extract_element(args[1], lane)
            value = builder.load(_address(context, builder, array, args[0], place))
            vector = builder.insert_element(vector, value, lane)
        return vector

    return _REALS(array, places), emit


@intrinsic
def scatter(_: Any, array: Any, places: Any, values: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        for lane in _lanes():
            place = builder.extract_element(args[1], lane)
            value = builder.extract_element(args[2], lane)
            builder.store(value, _address(context, builder, array, args[0], place))

    return types.void(array, places, values), emit


@intrinsic
def where(_: Any, flags: Any, yes: Any, no: Any) -> Any:
    return yes(flags, yes, no), lambda _, builder, __, args: builder.select(*args)


@intrinsic
def later(_: Any, a: Any, b: Any) -> Any:
    """The larger in each lane."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args), *args)

    return a(a, b), emit


@intrinsic
def add_product(_: Any, total: Any, a: Any, b: Any) -> Any:
    """total + a * b, in one instruction where the processor has it."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        product = builder.fmul(*args[1:], flags=["contract"])
        return builder.fadd(args[0], product, flags=["contract"])

    return total(total, a, b), emit


def _define(function: Any, kind: _Vector, result: _Vector, emit: Callable[..., Any]) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return result(a, b), lambda _, builder, __, args: emit(builder, *args)

    @overload(function)
    def _(a: Any, b: Any) -> Any:
        if a != kind or b != kind:
            return None

        def call(a: Any, b: Any) -> Any:
            return apply(a, b)

        return call


_define(operator.add, _REALS, _REALS, ir.IRBuilder.fadd)
_define(operator.sub, _REALS, _REALS, ir.IRBuilder.fsub)
_define(operator.mul, _REALS, _REALS, ir.IRBuilder.fmul)
_define(operator.le, _REALS, _FLAGS, lambda builder, a, b: builder.fcmp_ordered("<=", a, b))
_define(operator.gt, _REALS, _FLAGS, lambda builder, a, b: builder.fcmp_ordered(">", a, b))
_define(operator.add, _INTEGERS, _INTEGERS, ir.IRBuilder.add)
_define(operator.sub, _INTEGERS, _INTEGERS, ir.IRBuilder.sub)
_define(operator.and_, _INTEGERS, _INTEGERS, ir.IRBuilder.and_)
