"""The operations on lanes as machine code. `solvers.simd.plain` says what each of them does.

Lanes are a numba type that is stored as an LLVM vector, so nothing depends on the compiler choosing to vectorise a
loop. LLVM splits the vectors to fit any processor. A row is a bare pointer: it has no length, and checks no index.

Most operations are written as an *emitter*: a function of LLVM's instruction builder and of the operands' `Parts`,
which returns the parts of the result. `_lowering` turns an emitter into the code generator that numba asks for.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from solvers.simd.memory import WIDTH

Parts = list[Any]  # one LLVM vector for a real number or a mask; the real and the imaginary one for a complex number
Emitter = Callable[..., Parts]

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_BIT_VECTOR = ir.VectorType(ir.IntType(1), WIDTH)
_INT32 = ir.IntType(32)
_FLAGS = ("contract",)  # Allow fused multiply-add, but no other fast math: NaN must keep its meaning.
_ALIGNMENT_BYTES = 8  # numpy promises no more than the alignment of one float


# The types


class _LanesType(types.Type):
    def __init__(self, kind: str, storage: Any) -> None:
        self.storage = storage
        super().__init__(f"lanes.{kind}")


_REAL = _LanesType("real", _VECTOR)
_COMPLEX = _LanesType("complex", ir.ArrayType(_VECTOR, 2))
_MASK = _LanesType("mask", _BIT_VECTOR)
_REAL_ROW = _LanesType("real_row", _VECTOR.as_pointer())
_COMPLEX_ROW = _LanesType("complex_row", _VECTOR.as_pointer())
_ITEM_TYPE = {_REAL_ROW: _REAL, _COMPLEX_ROW: _COMPLEX}
_VECTORS_PER_ITEM = {_REAL_ROW: 1, _COMPLEX_ROW: 2}


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: _LanesType) -> None:
        super().__init__(manager, lanes_type, lanes_type.storage)


def _is_complex(kind: Any) -> bool:
    return kind == _COMPLEX or isinstance(kind, types.Complex)


def _result_type(*operands: Any) -> Any:
    return _COMPLEX if any(map(_is_complex, operands)) else _REAL


def _unpack(context: Any, builder: Any, kind: Any, value: Any) -> Parts:
    """The parts of an operand. A plain number is copied to every lane."""
    if kind == _COMPLEX:
        return [builder.extract_value(value, index) for index in (0, 1)]
    if isinstance(kind, _LanesType):
        return [value]
    if _is_complex(kind):
        scalars = [builder.extract_value(value, index) for index in (0, 1)]
    else:
        scalars = [context.cast(builder, value, kind, types.float64)]
    all_from_first_lane = ir.Constant(ir.VectorType(_INT32, WIDTH), None)
    vectors = [builder.insert_element(_VECTOR(ir.Undefined), scalar, _INT32(0)) for scalar in scalars]
    return [builder.shuffle_vector(vector, vector, all_from_first_lane) for vector in vectors]


def _pack(builder: Any, parts: Parts) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.pack_array(builder, parts)


def _lowering(emit: Emitter) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [_unpack(context, builder, kind, value) for kind, value in zip(signature.args, values, strict=True)]
        return _pack(builder, emit(builder, *operands))

    return lower


# Emitters


def _add_or_subtract(instruction: str, builder: Any, a: Parts, b: Parts) -> Parts:
    if len(a) != len(b):  # the real operand gets an imaginary part of zero
        a, b = ([*operand, _VECTOR(None)][:2] for operand in (a, b))
    return [getattr(builder, instruction)(x, y, flags=_FLAGS) for x, y in zip(a, b, strict=True)]


_add = partial(_add_or_subtract, "fadd")
_subtract = partial(_add_or_subtract, "fsub")


def _multiply(builder: Any, a: Parts, b: Parts) -> Parts:
    products = [builder.fmul(x, y, flags=_FLAGS) for x in a for y in b]
    if len(a) == 1 or len(b) == 1:
        return products
    real_real, real_imag, imag_real, imag_imag = products
    return [builder.fsub(real_real, imag_imag, flags=_FLAGS), builder.fadd(real_imag, imag_real, flags=_FLAGS)]


def _divide(builder: Any, a: Parts, b: Parts) -> Parts:
    (real_divisor,) = b
    return [builder.fdiv(vector, real_divisor) for vector in a]


def _dot(builder: Any, a: Parts, b: Parts) -> Parts:
    return _add(builder, _multiply(builder, a[:1], b[:1]), _multiply(builder, a[1:], b[1:]))


def _compare(symbol: str, builder: Any, a: Parts, b: Parts) -> Parts:
    return [builder.fcmp_ordered(symbol, a[0], b[0])]  # "ordered" makes every comparison with NaN false


def _select(builder: Any, mask: Parts, a: Parts, b: Parts) -> Parts:
    return [builder.select(mask[0], x, y) for x, y in zip(a, b, strict=True)]


def _call_llvm(name: str, builder: Any, a: Parts) -> Parts:
    function_type = ir.FunctionType(_VECTOR, [_VECTOR])
    function = cgutils.get_or_insert_function(builder.module, function_type, f"llvm.{name}.v{WIDTH}f64")
    return [builder.call(function, a)]


# Operators


def _define_binary(operations: tuple[Any, ...], emit: Emitter, result: Any = None) -> None:
    """Define operators between two lanes, and between lanes and a plain number on either side."""

    def typer(a: Any, b: Any) -> Any:
        if isinstance(a, _LanesType) or isinstance(b, _LanesType):
            return result or _result_type(a, b)
        return None

    for operation in operations:
        type_callable(operation)(lambda _: typer)
        for pair in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
            lower_builtin(operation, *pair)(_lowering(emit))


def _define_unary(operation: Any, emit: Emitter) -> None:
    def typer(a: Any) -> Any:
        return a if isinstance(a, _LanesType) else None

    type_callable(operation)(lambda _: typer)
    lower_builtin(operation, _LanesType)(_lowering(emit))


_define_binary((operator.add, operator.iadd), _add)
_define_binary((operator.sub, operator.isub), _subtract)
_define_binary((operator.mul, operator.imul), _multiply)
_define_binary((operator.truediv,), _divide)
_define_binary((operator.lt,), partial(_compare, "<"), _MASK)
_define_binary((operator.gt,), partial(_compare, ">"), _MASK)
_define_binary((operator.and_, operator.iand), lambda builder, a, b: [builder.and_(a[0], b[0])], _MASK)
_define_binary((operator.or_, operator.ior), lambda builder, a, b: [builder.or_(a[0], b[0])], _MASK)
_define_unary(operator.neg, lambda builder, a: [builder.fneg(vector) for vector in a])
_define_unary(operator.invert, lambda builder, a: [builder.not_(a[0])])
_define_unary(abs, partial(_call_llvm, "fabs"))


# Numbers. An intrinsic receives the types of its arguments, and returns its signature and its code generator.


@intrinsic
def spread(_: Any, number: Any) -> Any:
    return _result_type(number)(number), _lowering(lambda builder, a: a)


@intrinsic
def lane(_: Any, a: Any, index: Any) -> Any:
    return types.float64(a, types.intp), lambda context, builder, signature, values: builder.extract_element(*values)


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    return _REAL(a), _lowering(partial(_call_llvm, "sqrt"))


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    return _REAL(a, b), _lowering(lambda builder, a, b: _select(builder, _compare(">", builder, a, b), a, b))


@intrinsic
def smaller(_: Any, a: Any, b: Any) -> Any:
    return _REAL(a, b), _lowering(lambda builder, a, b: _select(builder, _compare("<", builder, a, b), a, b))


@intrinsic
def join(_: Any, a: Any, b: Any) -> Any:
    return _COMPLEX(a, b), _lowering(lambda builder, a, b: [a[0], b[0]])


@intrinsic
def real(_: Any, a: Any) -> Any:
    return _REAL(a), _lowering(lambda builder, a: [a[0]])


@intrinsic
def imag(_: Any, a: Any) -> Any:
    return _REAL(a), _lowering(lambda builder, a: [a[1]])


@intrinsic
def conj(_: Any, a: Any) -> Any:
    return _COMPLEX(a), _lowering(lambda builder, a: [a[0], builder.fneg(a[1])])


@intrinsic
def dot(_: Any, a: Any, b: Any) -> Any:
    return _REAL(a, b), _lowering(_dot)


@intrinsic
def squared(_: Any, a: Any) -> Any:
    return _REAL(a), _lowering(lambda builder, a: _dot(builder, a, a))


# Masks


@intrinsic
def all_lanes(_: Any) -> Any:
    return _MASK(), _lowering(lambda builder: [_BIT_VECTOR([1] * WIDTH)])


@intrinsic
def no_lanes(_: Any) -> Any:
    return _MASK(), _lowering(lambda builder: [_BIT_VECTOR([0] * WIDTH)])


@intrinsic
def only_lane(_: Any, index: Any) -> Any:
    lane_numbers = [_VECTOR([float(number) for number in range(WIDTH)])]
    return _MASK(index), _lowering(lambda builder, index: _compare("==", builder, lane_numbers, index))


@intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    def emit(builder: Any, mask: Parts) -> Parts:
        bits = builder.bitcast(mask[0], ir.IntType(WIDTH))
        return [builder.icmp_unsigned("!=", bits, bits.type(0))]

    return types.boolean(mask), _lowering(emit)


@intrinsic
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    return _result_type(a, b)(mask, a, b), _lowering(_select)


# Rows


def _addresses(builder: Any, row_type: Any, row: Any, index: Any) -> list[Any]:
    """Where the parts of one item lie."""
    vectors = _VECTORS_PER_ITEM[row_type]
    first = builder.gep(row, [builder.mul(index, index.type(vectors))])
    return [builder.gep(first, [_INT32(offset)]) for offset in range(vectors)]


def _array_as_row(row_type: _LanesType) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, values[0])
        return builder.bitcast(array.data, row_type.storage)

    @intrinsic
    def as_row(_: Any, array: Any) -> Any:
        return row_type(array), lower

    return as_row


def _take_row(row_type: _LanesType) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        memory, count = values
        rest = _addresses(builder, row_type, memory, count)[0]
        return context.make_tuple(builder, signature.return_type, [memory, rest])

    @intrinsic
    def take(_: Any, memory: Any, count: Any) -> Any:
        return types.Tuple([row_type, _REAL_ROW])(_REAL_ROW, types.intp), lower

    return take


reals = _array_as_row(_REAL_ROW)
complexes = _array_as_row(_COMPLEX_ROW)
take_reals = _take_row(_REAL_ROW)
take_complexes = _take_row(_COMPLEX_ROW)


@intrinsic
def part(_: Any, row: Any, start: Any, count: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _addresses(builder, row, values[0], values[1])[0]

    return row(row, types.intp, types.intp), lower


type_callable(operator.getitem)(lambda _: lambda row, index: _ITEM_TYPE.get(row))
type_callable(operator.setitem)(lambda _: lambda row, index, value: types.none if row in _ITEM_TYPE else None)


@lower_builtin(operator.getitem, _LanesType, types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    addresses = _addresses(builder, signature.args[0], values[0], index)
    return _pack(builder, [builder.load(address, align=_ALIGNMENT_BYTES) for address in addresses])


@lower_builtin(operator.setitem, _LanesType, types.Integer, types.Any)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    addresses = _addresses(builder, signature.args[0], values[0], index)
    parts = _unpack(context, builder, signature.args[2], values[2])
    for vector, address in zip(parts, addresses, strict=True):
        builder.store(vector, address, align=_ALIGNMENT_BYTES)
    return context.get_dummy_value()
