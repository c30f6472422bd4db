"""Vector registers for numba: a value that holds eight floats, and the few operations that the solver needs.

Spelling the vectors out gives the same machine code for a fibre of ten sites as for one of a thousand, turns
table look-ups into whole-row loads, and compiles far sooner than loops left to the auto-vectoriser. LLVM
splits the eight lanes to fit whatever registers the processor has. The functions run only in compiled code.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8
COLUMNS = 16
"""A row of a table is this many single-precision floats: one cache line."""

_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


class _Vector(types.Type):  # type: ignore[misc]
    pass


_FLOAT8 = _Vector("vector")
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _pick(builder: Any, first: Any, second: Any, indices: range | list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(indices))(list(indices)))


def _vector(builder: Any, value: Any) -> Any:
    """A vector as it is, or a float in every lane."""
    if value.type == _VECTOR:
        return value
    single = builder.insert_element(_VECTOR(None), value, _INDEX(0))
    return _pick(builder, single, single, [0] * WIDTH)


def _address(context: Any, builder: Any, kind: Any, array: Any, place: list[Any], vector: Any) -> Any:
    array = context.make_array(kind)(context, builder, array)
    return builder.bitcast(
        cgutils.get_item_pointer(context, builder, kind, array, place), vector.as_pointer()
    )


def _define(function: Callable[..., Any], emit: Callable[[Any, Any, Any], Any]) -> None:
    """Let `function` take two vectors, or one and a float."""
    operands = [(_FLOAT8, _FLOAT8), (_FLOAT8, types.float64), (types.float64, _FLOAT8)]
    type_callable(function)(lambda _: lambda a, b: _FLOAT8 if (a, b) in operands else None)
    for pair in operands:
        lower_builtin(function, *pair)(
            lambda context, builder, signature, values: emit(builder, *(_vector(builder, v) for v in values))
        )


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def larger(a: Any, b: Any) -> Any:
    """Lane by lane; `b` where `a` is NaN."""


def smaller(a: Any, b: Any) -> Any:
    """Lane by lane; `b` where `a` is NaN."""


def shifted(before: Any, operand: Any) -> Any:
    """`operand` moved up by one, with the last lane of `before` in front."""


_define(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=["contract"]))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
_define(larger, _larger)
_define(smaller, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_define(shifted, lambda builder, a, b: _pick(builder, a, b, range(WIDTH - 1, 2 * WIDTH - 1)))


@_intrinsic
def spread(_: Any, value: Any) -> Any:
    """A float in every lane."""
    return _FLOAT8(types.float64), lambda context, builder, signature, values: _vector(builder, values[0])


@_intrinsic
def load(_: Any, array: Any, row: Any, column: Any) -> Any:
    """array[row, column : column + WIDTH], unchecked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, values[0], values[1:], _VECTOR), align=8)

    return _FLOAT8(array, types.intp, types.intp), emit


@_intrinsic
def store(_: Any, array: Any, row: Any, column: Any, operand: Any) -> Any:
    """Set array[row, column : column + WIDTH], unchecked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[3], _address(context, builder, array, values[0], values[1:3], _VECTOR), align=8)

    return types.void(array, types.intp, types.intp, _FLOAT8), emit


@_intrinsic
def reaches(_: Any, operand: Any, level: Any) -> Any:
    """Whether any lane is at or above `level`, or is NaN."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        each = builder.fcmp_unordered(">=", values[0], _vector(builder, values[1]))
        return builder.icmp_unsigned("!=", builder.bitcast(each, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0))

    return types.boolean(_FLOAT8, types.float64), emit


@_intrinsic
def greatest(_: Any, operand: Any) -> Any:
    """The largest lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        each = (builder.extract_element(values[0], _INDEX(lane)) for lane in range(WIDTH))
        return functools.reduce(functools.partial(_larger, builder), each)

    return types.float64(_FLOAT8), emit


@_intrinsic
def look_up(_: Any, table: Any, rows: Any) -> Any:
    """Each column of `table` at the vector `rows`, which are rounded down and unchecked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers, zero = builder.fptosi(values[1], ir.VectorType(_INDEX, WIDTH)), cgutils.intp_t(0)
        whole_row, vectors = ir.VectorType(ir.FloatType(), COLUMNS), []
        for lane in range(WIDTH):
            row = builder.zext(builder.extract_element(numbers, _INDEX(lane)), cgutils.intp_t)
            address = _address(context, builder, table, values[0], [row, zero], whole_row)
            vectors.append(builder.load(address, align=4))
        # Dealing the even and the odd lanes apart three times over transposes the rows.
        for _ in range(3):
            pairs = list(zip(vectors[::2], vectors[1::2], strict=True))
            vectors = [_pick(builder, a, b, range(odd, 2 * COLUMNS, 2)) for odd in (0, 1) for a, b in pairs]
        columns = [_pick(builder, v, v, range(odd, COLUMNS, 2)) for odd in (0, 1) for v in vectors]
        doubles = [builder.fpext(column, _VECTOR) for column in columns]
        return context.make_tuple(builder, signature.return_type, doubles)

    return types.UniTuple(_FLOAT8, COLUMNS)(table, _FLOAT8), emit
