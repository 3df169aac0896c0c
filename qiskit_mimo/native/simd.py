"""A 64-byte vector type for Numba kernels, with the usual arithmetic operators.

The operations are LLVM's generic ones, so the compiler maps a vector to one AVX-512 register,
two AVX2 registers or four NEON registers. Loads and stores take a flat offset into a
C-contiguous array and do not check bounds.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from qiskit_mimo.native.jit import inlined

VECTOR_BYTES = 64
WIDE_LANES = 64
DOUBLE_LANES = VECTOR_BYTES // 8
_FUSE = ("contract",)
_INDEX = ir.IntType(32)


class Vector(types.Type):
    """Numba's view of a vector: by default 16 lanes of 32 bits, or 8 lanes of 64."""

    def __init__(self, dtype: Any, lanes: int | None = None) -> None:
        self.dtype = dtype
        self.lanes = lanes or 8 * VECTOR_BYTES // dtype.bitwidth
        super().__init__(name=f"Vector({dtype}, {self.lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _address(context: Any, builder: Any, array_type: Any, vector: Vector, args: Any) -> Any:
    """A pointer to the vector at the flat offset ``args[1]`` of the array ``args[0]``."""
    data = context.make_array(array_type)(context, builder, args[0]).data
    pointer = context.get_value_type(vector).as_pointer()
    return builder.bitcast(builder.gep(data, [args[1]]), pointer)


def _shuffle(builder: Any, value: Any, order: list[int]) -> Any:
    """A vector whose lane i is lane ``order[i]`` of ``value``."""
    return builder.shuffle_vector(value, value, ir.VectorType(_INDEX, len(order))(order))


def _as_vector(context: Any, builder: Any, value: Any, given: Any, vector: Vector) -> Any:
    """A value of the type ``given`` as a vector. A scalar is copied into every lane."""
    if isinstance(given, Vector):
        return value
    scalar = context.cast(builder, value, given, vector.dtype)
    first = builder.insert_element(context.get_value_type(vector)(None), scalar, _INDEX(0))
    return _shuffle(builder, first, [0] * vector.lanes)


def _call_llvm(builder: Any, name: str, vector: Vector, value: Any) -> Any:
    """Apply LLVM's floating-point function ``name`` to each lane."""
    full_name = f"llvm.{name}.v{vector.lanes}f{vector.dtype.bitwidth}"
    kind = ir.FunctionType(value.type, [value.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), [value])


def _loader(lanes: int | None) -> Any:
    """The intrinsic that loads so many lanes from an array, or with None 64 bytes."""

    @intrinsic
    def load(_: Any, array: Any, offset: Any) -> Any:
        vector = Vector(array.dtype, lanes)

        def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
            return builder.load(_address(context, builder, array, vector, args), align=4)

        return (vector(array, types.intp), emit) if array.layout == "C" else None

    return load


# load(array, offset) is the vector that starts at a flat position. A wide one takes several
# registers, whose instructions interleave and so hide the latency of a long formula.
load, load_wide, load_sixteen = _loader(None), _loader(WIDE_LANES), _loader(16)


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write a vector at flat position ``offset``."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, value, args), align=4)

    fits = array.layout == "C" and value.dtype == array.dtype
    return (types.none(array, types.intp, value), emit) if fits else None


@intrinsic
def splat(_: Any, scalar: Any) -> Any:
    """A vector with ``scalar`` in every lane."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _as_vector(context, builder, args[0], scalar, Vector(scalar))

    return Vector(scalar)(scalar), emit


@intrinsic(prefer_literal=True)
def partner(_: Any, vector: Any, bit: Any) -> Any:
    """Lane ``i`` receives lane ``i ^ bit``, for a constant ``bit``."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _shuffle(builder, args[0], [i ^ bit.literal_value for i in range(vector.lanes)])

    return (vector(vector, bit), emit) if isinstance(bit, types.IntegerLiteral) else None


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of a floating-point vector's lanes."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        value, bit = args[0], vector.lanes
        while bit > 1:
            bit //= 2
            other = _shuffle(builder, value, [i ^ bit for i in range(vector.lanes)])
            value = builder.fadd(value, other)
        return builder.extract_element(value, _INDEX(0))

    return vector.dtype(vector), emit


@intrinsic
def to_float32(_: Any, vector: Any) -> Any:
    """Convert int32 lanes to float32."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sitofp(args[0], context.get_value_type(signature.return_type))

    return Vector(types.float32, vector.lanes)(vector), emit


@intrinsic
def to_int32(_: Any, vector: Any) -> Any:
    """Convert float32 lanes to int32, toward zero."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fptosi(args[0], context.get_value_type(signature.return_type))

    return Vector(types.int32, vector.lanes)(vector), emit


@intrinsic
def fraction_bits(_: Any, vector: Any) -> Any:
    """The fractional part of float64 lanes, as int32 counts of 2⁻³²."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        fraction = builder.fsub(args[0], _call_llvm(builder, "rint", vector, args[0]))
        # At this size, the last place of a float64 is 2⁻³².
        shifted = builder.fadd(fraction, args[0].type([1.5 * 2**20] * vector.lanes))
        words = builder.bitcast(shifted, ir.VectorType(ir.IntType(64), vector.lanes))
        return builder.trunc(words, context.get_value_type(signature.return_type))

    return Vector(types.int32, vector.lanes)(vector), emit


def _limiter(comparison: str) -> Any:
    """The intrinsic that puts a scalar in each lane for which ``comparison`` with it fails."""

    @intrinsic
    def limit(_: Any, vector: Any, scalar: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
            edge = _as_vector(context, builder, args[1], scalar, vector)
            return builder.select(builder.fcmp_ordered(comparison, args[0], edge), args[0], edge)

        return vector(vector, scalar), emit

    return limit


# at_least(vector, scalar) raises the floating-point lanes that are below the scalar.
at_least, at_most = _limiter(">"), _limiter("<")


@intrinsic
def square_root(_: Any, vector: Any) -> Any:
    """The root of each floating-point lane."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _call_llvm(builder, "sqrt", vector, args[0])

    return vector(vector), emit


@intrinsic
def lanes_above(_: Any, vector: Any, scalar: Any) -> Any:
    """A word whose bit i says whether integer lane i is greater than ``scalar``."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        limit = _as_vector(context, builder, args[1], scalar, vector)
        bits = builder.bitcast(builder.icmp_signed(">", args[0], limit), ir.IntType(vector.lanes))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(vector, scalar), emit


@intrinsic
def negate_where_negative(_: Any, scalar: Any, signs: Any) -> Any:
    """A float32 in each lane, with its sign flipped where the int32 ``signs`` are negative."""
    vector = Vector(types.float32, signs.lanes)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        negative = builder.icmp_signed("<", args[1], args[1].type(None))
        value = _as_vector(context, builder, args[0], scalar, vector)
        return builder.select(negative, builder.fneg(value), value)

    return vector(scalar, signs), emit


@intrinsic
def bit_count(_: Any, word: Any) -> Any:
    """The number of set bits of an integer."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.ctpop(args[0])

    return types.int64(types.int64), emit


@inlined
def parity(word: Any) -> int:
    """1 if an integer has an odd number of set bits, else 0."""
    return bit_count(word) & 1


@inlined
def lowest_bit(word: Any) -> int:
    """The position of an integer's lowest set bit."""
    return bit_count(~word & (word - 1))


def _define_operator(symbol: Any, name: str) -> None:
    """Let an operator work on two vectors, or on a vector and a number, as LLVM's ``name``.

    With ``overload``, Numba would compile a function for each pair of types.
    """

    @type_callable(symbol)
    def infer(_: Any) -> Any:
        return lambda left, right: next((x for x in (left, right) if isinstance(x, Vector)), None)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, given = signature.return_type, zip(args, signature.args, strict=True)
        a, b = (_as_vector(context, builder, *each, vector) for each in given)
        if isinstance(vector.dtype, types.Float):
            return getattr(builder, "f" + name)(a, b, flags=_FUSE)
        return getattr(builder, name)(a, b)  # Integers wrap around.

    for pair in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(symbol, *pair)(emit)


_define_operator(operator.add, "add")
_define_operator(operator.sub, "sub")
_define_operator(operator.mul, "mul")
_define_operator(operator.truediv, "div")
_define_operator(operator.and_, "and_")
_define_operator(operator.rshift, "ashr")
