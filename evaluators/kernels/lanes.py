"""SIMD vectors as values in Numba code, so that one instruction works on several policies.

A vector has LANES lanes, and holds doubles, 64-bit integers or flags. Compiled code makes one with
`load`, `broadcast` or `gather`, computes with it lane by lane, and writes it with `store` or
`scatter`. Doubles have the operators +, -, *, <= and >, and integers have +, - and &. No index is
checked, and none of these functions can be called from plain Python.

Numba's own vectoriser gives up on lookups in a ring buffer, and stops at 256 bits. These few
operations map straight to LLVM vectors, which LLVM fits to whatever the processor has.

Each function is a Numba intrinsic. Its body runs at compile time, and is given a typing context,
which callers leave out, and then the *types* of the arguments. It returns a signature, written
`result_type(*argument_types)`, and a function `emit`. Numba calls that with an LLVM `builder` and
the *values* of the arguments, to write the instructions.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

# Eight doubles fill one AVX-512 register. With more lanes a small batch would leave more empty.
LANES = 8
ELEMENT_BYTES = 8  # the only alignment that a row is assumed to have

Vector: TypeAlias = Any  # for annotations: a vector exists only inside compiled code


class _VectorType(types.Type):
    """The Numba type of a vector. Its attribute `llvm` is the matching LLVM type."""

    def __init__(self, name: str, element: ir.Type) -> None:
        self.llvm = ir.VectorType(element, LANES)
        super().__init__(name=f"{name}x{LANES}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    """Tells Numba to hold a vector as a single LLVM value."""

    def __init__(self, manager: Any, vector_type: _VectorType) -> None:
        super().__init__(manager, vector_type, vector_type.llvm)


_REALS = _VectorType("real", ir.DoubleType())
_INTEGERS = _VectorType("integer", ir.IntType(64))
_FLAGS = _VectorType("flag", ir.IntType(1))
_VECTOR_OF = {types.float64: _REALS, types.int64: _INTEGERS}


def _element_pointer(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    """Emit the address of the element at a flat index of a contiguous array."""
    array_struct = context.make_array(array_type)(context, builder, array)
    return builder.gep(array_struct.data, [index])


def _row_pointer(context: Any, builder: Any, array_type: Any, array: Any, row: Any) -> Any:
    """Emit the address of a row of LANES elements, as a pointer to a vector."""
    first_index = builder.mul(row, row.type(LANES))
    first_element = _element_pointer(context, builder, array_type, array, first_index)
    vector_type = _VECTOR_OF[array_type.dtype]
    return builder.bitcast(first_element, vector_type.llvm.as_pointer())


def _lane_numbers() -> list[ir.Constant]:
    return [cgutils.int32_t(lane) for lane in range(LANES)]


@intrinsic
def load(typing_context: Any, array_type: Any, row_type: Any) -> Any:
    """`load(array, row)` returns a row of a contiguous array with LANES columns, as a vector."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, row = arguments
        pointer = _row_pointer(context, builder, array_type, array, row)
        return builder.load(pointer, align=ELEMENT_BYTES)

    vector_type = _VECTOR_OF[array_type.dtype]
    return vector_type(array_type, types.int64), emit


@intrinsic
def store(typing_context: Any, array_type: Any, row_type: Any, vector_type: Any) -> Any:
    """`store(array, row, vector)` overwrites a row of a contiguous array with LANES columns."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, row, vector = arguments
        pointer = _row_pointer(context, builder, array_type, array, row)
        builder.store(vector, pointer, align=ELEMENT_BYTES)

    return types.void(array_type, types.int64, vector_type), emit


@intrinsic
def broadcast(typing_context: Any, scalar_type: Any) -> Any:
    """`broadcast(scalar)` returns a vector with the same number in every lane."""
    element_type = types.unliteral(scalar_type)  # Numba gives each constant a type of its own
    vector_type = _VECTOR_OF[element_type]

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (scalar,) = arguments
        vector = vector_type.llvm(ir.Undefined)
        for lane in _lane_numbers():
            vector = builder.insert_element(vector, scalar, lane)
        return vector

    return vector_type(element_type), emit


@intrinsic
def gather(typing_context: Any, array_type: Any, indices_type: Any) -> Any:
    """`gather(array, indices)` returns the double `array[indices[lane]]` in each lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, indices = arguments
        vector = _REALS.llvm(ir.Undefined)
        for lane in _lane_numbers():
            index = builder.extract_element(indices, lane)
            pointer = _element_pointer(context, builder, array_type, array, index)
            vector = builder.insert_element(vector, builder.load(pointer), lane)
        return vector

    return _REALS(array_type, indices_type), emit


@intrinsic
def scatter(typing_context: Any, array_type: Any, indices_type: Any, vector_type: Any) -> Any:
    """`scatter(array, indices, vector)` writes each lane's value to `array[indices[lane]]`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, indices, vector = arguments
        for lane in _lane_numbers():
            index = builder.extract_element(indices, lane)
            value = builder.extract_element(vector, lane)
            pointer = _element_pointer(context, builder, array_type, array, index)
            builder.store(value, pointer)

    return types.void(array_type, indices_type, vector_type), emit


@intrinsic
def where(typing_context: Any, flags_type: Any, true_type: Any, false_type: Any) -> Any:
    """`where(flags, if_true, if_false)` chooses between two vectors in each lane, as NumPy does."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags, if_true, if_false = arguments
        return builder.select(flags, if_true, if_false)

    return true_type(flags_type, true_type, false_type), emit


@intrinsic
def maximum(typing_context: Any, left_type: Any, right_type: Any) -> Any:
    """`maximum(left, right)` returns the larger of two doubles in each lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = arguments
        left_is_larger = builder.fcmp_ordered(">", left, right)
        return builder.select(left_is_larger, left, right)

    return left_type(left_type, right_type), emit


@intrinsic
def add_product(typing_context: Any, total_type: Any, left_type: Any, right_type: Any) -> Any:
    """`add_product(total, left, right)` returns `total + left * right`.

    It is one instruction, a fused multiply-add, where the processor has that.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, left, right = arguments
        product = builder.fmul(left, right, flags=["contract"])
        return builder.fadd(total, product, flags=["contract"])

    return total_type(total_type, left_type, right_type), emit


def _define_operator(
    python_operator: Any,
    operand_type: _VectorType,
    result_type: _VectorType,
    instruction: Callable[..., Any],
) -> None:
    """Make a binary operator of Python work on two vectors in compiled code.

    Args:
        python_operator: A function of the module `operator`.
        operand_type: The type of both operands.
        result_type: The type of the result.
        instruction: Emits the operation, given the builder and the two operands.
    """

    @intrinsic
    def apply(typing_context: Any, left_type: Any, right_type: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return instruction(builder, *arguments)

        return result_type(left_type, right_type), emit

    # Numba calls this with the operands' types. None tells it to try its other overloads.
    @overload(python_operator)
    def choose_implementation(left: Any, right: Any) -> Any:
        if left != operand_type or right != operand_type:
            return None

        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implementation


def _emit_at_most(builder: Any, left: Any, right: Any) -> Any:
    return builder.fcmp_ordered("<=", left, right)


def _emit_greater(builder: Any, left: Any, right: Any) -> Any:
    return builder.fcmp_ordered(">", left, right)


_define_operator(operator.add, _REALS, _REALS, ir.IRBuilder.fadd)
_define_operator(operator.sub, _REALS, _REALS, ir.IRBuilder.fsub)
_define_operator(operator.mul, _REALS, _REALS, ir.IRBuilder.fmul)
_define_operator(operator.le, _REALS, _FLAGS, _emit_at_most)
_define_operator(operator.gt, _REALS, _FLAGS, _emit_greater)
_define_operator(operator.add, _INTEGERS, _INTEGERS, ir.IRBuilder.add)
_define_operator(operator.sub, _INTEGERS, _INTEGERS, ir.IRBuilder.sub)
_define_operator(operator.and_, _INTEGERS, _INTEGERS, ir.IRBuilder.and_)
