"""Numbers that hold one value for each of several problems, for numba.

A kernel written with lanes reads like scalar code, and each operation is a vector instruction by construction: nothing
depends on the compiler choosing to vectorise a loop. LLVM splits the vectors to fit any processor.

In memory the lanes are the last axis of a float array. A complex number is its real lanes, then its imaginary lanes.
`reals(array)` and `complexes(array)` view such an array as a flat, unchecked row of lanes.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8

Lanes = Any  # real, complex or true/false, one for each problem
Row = Any  # lanes in memory, indexed by an integer

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)
_FLAGS = ("contract",)  # fused multiply-add; NaN must keep its meaning


def to_lanes(values: np.ndarray) -> np.ndarray:
    """`[problem, ...]` as `[block, ..., lane]`. The last block is filled up with its last problem."""
    if np.iscomplexobj(values):
        values = np.stack([values.real, values.imag], axis=-1)
    blocks = -(-len(values) // WIDTH)
    padded = values[np.minimum(np.arange(blocks * WIDTH), len(values) - 1)].reshape(blocks, WIDTH, values[0].size)
    return np.ascontiguousarray(padded.transpose(0, 2, 1), dtype=float)


def from_lanes(values: np.ndarray, problems: int) -> np.ndarray:
    """`[block, item, lane]` as `[problem, item]`."""
    return values.transpose(0, 2, 1).reshape(len(values) * WIDTH, values.shape[1])[:problems]


def scratch(items: int) -> np.ndarray:
    """Room for this many real lanes, aligned to cache lines."""
    raw = np.empty(items * WIDTH + 8)
    start = -raw.__array_interface__["data"][0] % 64 // 8
    return raw[start : start + items * WIDTH]


class _LanesType(types.Type):
    def __init__(self, kind: str, storage: Any) -> None:
        self.storage = storage
        super().__init__(f"lanes.{kind}")


_REAL = _LanesType("real", _VECTOR)
_COMPLEX = _LanesType("complex", ir.ArrayType(_VECTOR, 2))
_MASK = _LanesType("mask", ir.VectorType(ir.IntType(1), WIDTH))
_REAL_ROW = _LanesType("real_row", _VECTOR.as_pointer())
_COMPLEX_ROW = _LanesType("complex_row", _VECTOR.as_pointer())
_ITEM = {_REAL_ROW: _REAL, _COMPLEX_ROW: _COMPLEX}
_PARTS = {_REAL_ROW: 1, _COMPLEX_ROW: 2}


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: _LanesType) -> None:
        super().__init__(manager, lanes_type, lanes_type.storage)


def _is_complex(kind: Any) -> bool:
    return kind == _COMPLEX or isinstance(kind, types.Complex)


def _widest(*kinds: Any) -> Any:
    return _COMPLEX if any(map(_is_complex, kinds)) else _REAL


def _unpack(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """The real vector and, if there is one, the imaginary. A plain number goes to every lane."""
    if isinstance(kind, _LanesType):
        return [builder.extract_value(value, part) for part in (0, 1)] if kind == _COMPLEX else [value]
    if _is_complex(kind):
        scalars = [builder.extract_value(value, part) for part in (0, 1)]
    else:
        scalars = [context.cast(builder, value, kind, types.float64)]
    first_lane = ir.Constant(ir.VectorType(_INDEX, WIDTH), None)
    vectors = [builder.insert_element(_VECTOR(ir.Undefined), scalar, _INDEX(0)) for scalar in scalars]
    return [builder.shuffle_vector(vector, vector, first_lane) for vector in vectors]


def _lowering(emit: Callable[..., list[Any]]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = emit(builder, *map(partial(_unpack, context, builder), signature.args, values))
        return parts[0] if len(parts) == 1 else cgutils.pack_array(builder, parts)

    return lower


def _sum(operation: str, builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    zero = [_VECTOR(None)]
    size = max(len(a), len(b))
    return [getattr(builder, operation)(x, y, flags=_FLAGS) for x, y in zip((a + zero)[:size], b + zero, strict=False)]


def _product(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    terms = [builder.fmul(x, y, flags=_FLAGS) for x in a for y in b]
    if len(terms) < 4:
        return terms
    return [builder.fsub(terms[0], terms[3], flags=_FLAGS), builder.fadd(terms[1], terms[2], flags=_FLAGS)]


def _quotient(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    (divisor,) = b
    return [builder.fdiv(part, divisor) for part in a]


def _compare(symbol: str, builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.fcmp_ordered(symbol, a[0], b[0])]


def _call(name: str, builder: Any, a: list[Any]) -> list[Any]:
    function = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(_VECTOR, [_VECTOR]), f"{name}.v{WIDTH}f64"
    )
    return [builder.call(function, a)]


def _binary(operations: tuple[Any, ...], emit: Callable[..., list[Any]], result: Any = None) -> None:
    def typer(a: Any, b: Any) -> Any:
        return (result or _widest(a, b)) if isinstance(a, _LanesType) or isinstance(b, _LanesType) else None

    for operation in operations:
        type_callable(operation)(lambda _: typer)
        for pair in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
            lower_builtin(operation, *pair)(_lowering(emit))


def _unary(operation: Any, emit: Callable[..., list[Any]]) -> None:
    type_callable(operation)(lambda _: lambda a: a if isinstance(a, _LanesType) else None)
    lower_builtin(operation, _LanesType)(_lowering(emit))


_binary((operator.add, operator.iadd), partial(_sum, "fadd"))
_binary((operator.sub, operator.isub), partial(_sum, "fsub"))
_binary((operator.mul, operator.imul), _product)
_binary((operator.truediv,), _quotient)
_binary((operator.lt,), partial(_compare, "<"), _MASK)
_binary((operator.gt,), partial(_compare, ">"), _MASK)
_binary((operator.and_, operator.iand), lambda builder, a, b: [builder.and_(*a, *b)], _MASK)
_binary((operator.or_, operator.ior), lambda builder, a, b: [builder.or_(*a, *b)], _MASK)
_unary(operator.neg, lambda builder, a: [builder.fneg(part) for part in a])
_unary(operator.invert, lambda builder, a: [builder.not_(*a)])
_unary(abs, partial(_call, "llvm.fabs"))


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """A plain number in every lane."""
    return _widest(number)(number), _lowering(lambda builder, a: a)


@intrinsic
def real(_: Any, a: Any) -> Any:
    """The real part."""
    return _REAL(a), _lowering(lambda builder, a: a[:1])


@intrinsic
def imag(_: Any, a: Any) -> Any:
    """The imaginary part."""
    return _REAL(a), _lowering(lambda builder, a: a[1:])


@intrinsic
def join(_: Any, a: Any, b: Any) -> Any:
    """`a + jb`."""
    return _COMPLEX(a, b), _lowering(lambda builder, a, b: a + b)


@intrinsic
def conj(_: Any, a: Any) -> Any:
    """The complex conjugate."""
    return _COMPLEX(a), _lowering(lambda builder, a: [a[0], builder.fneg(a[1])])


def _dot(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return _sum("fadd", builder, _product(builder, a[:1], b[:1]), _product(builder, a[1:], b[1:]))


@intrinsic
def dot(_: Any, a: Any, b: Any) -> Any:
    """The real part of `a * conj(b)`."""
    return _REAL(a, b), _lowering(_dot)


@intrinsic
def squared(_: Any, a: Any) -> Any:
    """The squared modulus of a complex number."""
    return _REAL(a), _lowering(lambda builder, a: _dot(builder, a, a))


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    """The square root."""
    return _REAL(a), _lowering(partial(_call, "llvm.sqrt"))


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    """The maximum; `b` if either is NaN."""
    return _REAL(a, b), _lowering(lambda builder, a, b: [builder.select(*_compare(">", builder, a, b), *a, *b)])


@intrinsic
def smaller(_: Any, a: Any, b: Any) -> Any:
    """The minimum; `b` if either is NaN."""
    return _REAL(a, b), _lowering(lambda builder, a, b: [builder.select(*_compare("<", builder, a, b), *a, *b)])


@intrinsic
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    """`a` in the lanes where the mask is true, else `b`. Both are real, or both complex."""
    return _widest(a, b)(mask, a, b), _lowering(
        lambda builder, mask, a, b: [builder.select(*mask, x, y) for x, y in zip(a, b, strict=True)]
    )


@intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    """Whether the mask is true anywhere."""
    bits = ir.IntType(WIDTH)
    return types.boolean(mask), _lowering(lambda b, mask: [b.icmp_unsigned("!=", b.bitcast(*mask, bits), bits(0))])


@intrinsic
def lane(_: Any, a: Any, index: Any) -> Any:
    """One lane of a real number."""
    return types.float64(a, types.intp), lambda context, builder, signature, values: builder.extract_element(*values)


def _view(row_type: _LanesType) -> Any:
    @intrinsic
    def view(_: Any, source: Any, start: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            data = context.make_array(source)(context, builder, values[0]).data
            return builder.gep(builder.bitcast(data, row_type.storage), [values[1]])

        return row_type(source, types.intp), lower

    return view


reals = _view(_REAL_ROW)  # (array, start): both count `start` in real lanes
complexes = _view(_COMPLEX_ROW)


def _addresses(builder: Any, row_type: Any, row: Any, index: Any) -> list[Any]:
    first = builder.gep(row, [builder.mul(index, index.type(_PARTS[row_type]))])
    return [builder.gep(first, [_INDEX(part)]) for part in range(_PARTS[row_type])]


@intrinsic
def after(_: Any, row: Any, items: Any) -> Any:
    """The row without its first items."""
    return row(row, types.intp), lambda context, builder, signature, values: _addresses(builder, row, *values)[0]


type_callable(operator.getitem)(lambda _: lambda row, index: _ITEM.get(row))
type_callable(operator.setitem)(lambda _: lambda row, index, value: types.none if row in _ITEM else None)


@lower_builtin(operator.getitem, _LanesType, types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    parts = [builder.load(address, align=8) for address in _addresses(builder, signature.args[0], values[0], index)]
    return parts[0] if len(parts) == 1 else cgutils.pack_array(builder, parts)


@lower_builtin(operator.setitem, _LanesType, types.Integer, types.Any)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    parts = _unpack(context, builder, signature.args[2], values[2])
    for part, address in zip(parts, _addresses(builder, signature.args[0], values[0], index), strict=True):
        builder.store(part, address, align=8)
    return context.get_dummy_value()
