"""Short vectors and matrices that compiled code holds in the processor's vector registers.

A NumPy array of four numbers costs far more to create than to multiply. `Lanes` is a plain value
of a width fixed at compile time, with NumPy's operators, and exists only inside compiled code.
A matrix is its rows end to end; `matrix * vector` scales each row, as in NumPy.
"""

import operator
from collections.abc import Callable
from functools import reduce
from math import isqrt
from typing import Any, Protocol

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from valuation.model.arrays import FloatArray

_DOUBLE = ir.DoubleType()
_INDEX = ir.IntType(32)
_FUSED = ("contract",)
_intrinsic: Any = intrinsic
_tuple_of: Any = types.UniTuple


class Lanes(Protocol):
    """What the type checker needs to know of a compiled vector or matrix."""

    def __add__(self, other: "Lanes | float") -> "Lanes": ...
    def __sub__(self, other: "Lanes | float") -> "Lanes": ...
    def __mul__(self, other: "Lanes | float") -> "Lanes": ...
    def __matmul__(self, other: "Lanes") -> "Lanes": ...


class _LanesType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Lanes{width}")


def _model(manager: Any, kind: _LanesType) -> Any:
    primitive: Any = models.PrimitiveModel
    return primitive(manager, kind, ir.VectorType(_DOUBLE, kind.width))


_register: Any = register_model
_register(_LanesType)(_model)


def _pick(builder: Any, lanes: Any, positions: Any, other: Any = None) -> Any:
    """The lanes at `positions`, which run on into `other`."""
    chosen = list(positions)
    mask = ir.Constant(ir.VectorType(_INDEX, len(chosen)), chosen)
    return builder.shuffle_vector(lanes, lanes if other is None else other, mask)


def _spread(builder: Any, value: Any, width: int) -> Any:
    """A number, or a shorter vector, repeated to fill `width` lanes."""
    if value.type == _DOUBLE:
        value = builder.insert_element(ir.VectorType(_DOUBLE, 1)(None), value, _INDEX(0))
    return _pick(builder, value, (lane % value.type.count for lane in range(width)))


def _sum_of_products(builder: Any, pairs: list[tuple[Any, Any]]) -> Any:
    """Summed as two chains, which the processor works on side by side."""

    def add(left: Any, right: Any) -> Any:
        return builder.fadd(left, right, flags=_FUSED)

    products = [builder.fmul(left, right, flags=_FUSED) for left, right in pairs]
    return add(reduce(add, products[::2]), reduce(add, products[1::2]))


def _product(builder: Any, left: Any, right: Any) -> Any:
    """`left @ right`: a row by a matrix, a matrix by a column, or two matrices."""
    size = isqrt(max(left.type.count, right.type.count))
    rows, columns = left.type.count // size, right.type.count // size
    if size > 8 and rows == columns:
        return _product_by_rows(builder, left, right, size)
    cells = [(row, column) for row in range(rows) for column in range(columns)]
    pairs = [
        (
            _pick(builder, left, (row * size + k for row, _ in cells)),
            _pick(builder, right, (k * columns + column for _, column in cells)),
        )
        for k in range(size)
    ]
    return _sum_of_products(builder, pairs)


def _product_by_rows(builder: Any, left: Any, right: Any, size: int) -> Any:
    """A loop in place of straight code, which for large matrices takes minutes to compile."""
    matrix = cgutils.alloca_once_value(builder, left)  # type: ignore[no-untyped-call]
    rows = builder.bitcast(matrix, ir.VectorType(_DOUBLE, size).as_pointer())
    with cgutils.for_range(builder, _INDEX(size)) as loop:
        row = builder.gep(rows, [loop.index])
        builder.store(_product(builder, builder.load(row), right), row)
    return builder.load(matrix)


def _primitive(result: Callable[..., Any], emit: Callable[..., Any], arity: int) -> Any:
    """An instruction whose type is `result(*types)` and whose code is `emit(builder, *values)`.

    Numbers reach `emit` as doubles.
    """

    def typed(*kinds: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            return emit(builder, *values)

        numbers = (types.Number, types.Boolean)
        taken = (types.float64 if isinstance(kind, numbers) else kind for kind in kinds)
        return result(*kinds)(*taken), generate

    if arity == 1:
        return _intrinsic(lambda _typing, only: typed(only))
    return _intrinsic(lambda _typing, left, right: typed(left, right))


def _lane_by_lane(instruction: str) -> Any:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        spread = _spread(builder, right, left.type.count)
        return getattr(builder, instruction)(left, spread, flags=_FUSED)

    return _primitive(lambda left, _right: left, emit, 2)


def _bind(symbol: Any, primitive: Any) -> None:
    def choose(left, right):  # type: ignore[no-untyped-def]
        if isinstance(left, _LanesType):
            return lambda left, right: primitive(left, right)
        return None

    options: Any = {"forceinline": True, "_nrt": False}
    overload(symbol, jit_options=options)(choose)


_bind(operator.add, _lane_by_lane("fadd"))
_bind(operator.sub, _lane_by_lane("fsub"))
_bind(operator.mul, _lane_by_lane("fmul"))
_bind(operator.matmul, _primitive(lambda *both: min(both, key=lambda x: x.width), _product, 2))


def _folded(join: Callable[[Any, Any, Any], Any]) -> Any:
    def emit(builder: Any, lanes: Any) -> Any:
        while (half := lanes.type.count // 2) > 0:
            low, high = range(half), range(half, 2 * half)
            lanes = join(builder, _pick(builder, lanes, low), _pick(builder, lanes, high))
        return builder.extract_element(lanes, _INDEX(0))

    return _primitive(lambda _: types.float64, emit, 1)


def _ones(like: Any) -> Any:
    return like.type([1.0] * like.type.count)


def _unpacked(builder: Any, lanes: Any) -> Any:
    numbers = [builder.extract_element(lanes, _INDEX(lane)) for lane in range(lanes.type.count)]
    return cgutils.pack_array(builder, numbers)  # type: ignore[no-untyped-call]


def _at_most(builder: Any, lanes: Any, bound: Any) -> Any:
    width = lanes.type.count
    holds = builder.fcmp_ordered("<=", lanes, _spread(builder, bound, width))
    return builder.select(holds, _ones(lanes), lanes.type(None))


def _within(builder: Any, lanes: Any, bounds: Any) -> Any:
    zeros = lanes.type(None)
    above, below = (
        builder.fcmp_ordered(">", lanes, zeros),
        builder.fcmp_ordered("<=", lanes, bounds),
    )
    return builder.select(builder.and_(above, below), _ones(lanes), zeros)


def _choice(comparison: str) -> Callable[[Any, Any, Any], Any]:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        return builder.select(builder.fcmp_ordered(comparison, left, right), left, right)

    return emit


def _transposed(builder: Any, matrix: Any) -> Any:
    size = isqrt(matrix.type.count)
    return _pick(
        builder, matrix, (cell % size * size + cell // size for cell in range(size * size))
    )


def _outer(builder: Any, column: Any, row: Any) -> Any:
    size = row.type.count
    down = _pick(builder, column, (cell // size for cell in range(size * size)))
    return builder.fmul(down, _spread(builder, row, size * size), flags=_FUSED)


def _diagonal(builder: Any, vector: Any) -> Any:
    size = vector.type.count
    cells = (row if row == column else size for row in range(size) for column in range(size))
    return _pick(builder, vector, cells, vector.type(None))


def _square(vector: _LanesType, *_: Any) -> _LanesType:
    return _LanesType(vector.width**2)


#: The sum of the lanes.
total: Callable[[Lanes], float] = _folded(lambda builder, low, high: builder.fadd(low, high))
#: The greatest of the lanes.
greatest: Callable[[Lanes], float] = _folded(_choice(">"))
#: 1 in each lane that is at most the bound, and 0 elsewhere.
at_most: Callable[[Lanes, float], Lanes] = _primitive(lambda lanes, _: lanes, _at_most, 2)
#: 1 in each lane that is above 0 and at most its bound, and 0 elsewhere.
within: Callable[[Lanes, Lanes], Lanes] = _primitive(lambda lanes, _: lanes, _within, 2)
#: Lane by lane, the smaller and the larger of two.
lesser: Callable[[Lanes, Lanes], Lanes] = _primitive(lambda lanes, _: lanes, _choice("<"), 2)
greater: Callable[[Lanes, Lanes], Lanes] = _primitive(lambda lanes, _: lanes, _choice(">"), 2)
#: The lanes, as a tuple of numbers.
lanes_of: Callable[[Lanes], tuple[float, ...]] = _primitive(
    lambda lanes: _tuple_of(types.float64, lanes.width), _unpacked, 1
)
#: Each lane without its sign.
size_of: Callable[[Lanes], Lanes] = _primitive(
    lambda lanes: lanes, lambda builder, lanes: _choice(">")(builder, lanes, builder.fneg(lanes)), 1
)
#: 1 over each lane.
reciprocal: Callable[[Lanes], Lanes] = _primitive(
    lambda lanes: lanes, lambda builder, lanes: builder.fdiv(_ones(lanes), lanes), 1
)
#: A matrix with its rows for columns.
transposed: Callable[[Lanes], Lanes] = _primitive(lambda matrix: matrix, _transposed, 1)
#: The matrix of each lane of the first vector times each lane of the second.
outer: Callable[[Lanes, Lanes], Lanes] = _primitive(_square, _outer, 2)
#: The matrix with a vector on its diagonal.
diagonal: Callable[[Lanes], Lanes] = _primitive(_square, _diagonal, 1)
#: Zeros, as wide as the argument.
zeros_like: Callable[[Lanes], Lanes] = _primitive(
    lambda lanes: lanes, lambda _, lanes: lanes.type(None), 1
)
#: Ones, as many as a tuple has items: the length of a tuple is known at compile time.
ones_for: Callable[[tuple[int, ...]], Lanes] = _primitive(
    lambda items: _LanesType(len(items)),
    lambda _, items: ir.VectorType(_DOUBLE, items.type.count)([1.0] * items.type.count),
    1,
)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array, offset, lanes = values
    data = context.make_array(signature.args[0])(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), lanes.type.as_pointer())


def _load(_typing: Any, array: Any, _offset: Any, like: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return like(array, types.intp, like), generate


def _store(_typing: Any, array: Any, _offset: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, lanes), generate


def _number(_typing: Any, array: Any, _offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        return builder.load(builder.gep(data, [values[1]]))

    return types.float64(array, types.intp), generate


#: The number at a flat offset into a contiguous array, with no test for an index from the end.
number: Callable[[FloatArray, int], float] = _intrinsic(_number)
#: Lanes as wide as the last argument, from a flat offset into a contiguous array.
load: Callable[[FloatArray, int, Lanes], Lanes] = _intrinsic(_load)
#: Write lanes at a flat offset into a contiguous array.
store: Callable[[FloatArray, int, Lanes], None] = _intrinsic(_store)
