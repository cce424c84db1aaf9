"""A number for each of `WIDTH` policies, which compiled code holds in vector registers.

`Lanes` is a plain value with NumPy's arithmetic, lane by lane, and exists only inside compiled
code. No lane ever sees another, so a policy's result does not depend on those beside it.
"""

import operator
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from valuation.engine.jit.compiled import routine
from valuation.model.arrays import FloatArray

#: Wide enough to outweigh the loops around each operation, and narrow enough for the registers.
WIDTH = 32

_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)
_FUSED = ("contract",)
# numba's interface for extensions has no types.
_intrinsic: Any = intrinsic
_lower: Any = lower_builtin
_model: Any = register_model
_typed: Any = type_callable
_primitive: Any = models.PrimitiveModel
_utilities: Any = cgutils


class Lanes(Protocol):
    """What the type checker needs to know. A number stands for itself in every lane."""

    def __add__(self, other: "Lanes | float") -> "Lanes": ...
    def __sub__(self, other: "Lanes | float") -> "Lanes": ...
    def __mul__(self, other: "Lanes | float") -> "Lanes": ...
    def __truediv__(self, other: "Lanes | float") -> "Lanes": ...


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"Lanes{WIDTH}")


_LANES = _LanesType()
_model(_LanesType)(lambda manager, kind: _primitive(manager, kind, _VECTOR))


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments, with each number spread over all the lanes."""

    def spread(value: Any, kind: Any) -> Any:
        number = context.cast(builder, value, kind, types.float64)
        first = builder.insert_element(_VECTOR(None), number, _INDEX(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))

    pairs = zip(values, signature.args, strict=True)
    return [value if kind == _LANES else spread(value, kind) for value, kind in pairs]


def _bind(instruction: str, *symbols: Any) -> None:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _vectors(context, builder, signature, values)
        return getattr(builder, instruction)(*operands, flags=_FUSED)

    for symbol in symbols:
        _typed(symbol)(lambda _: lambda left, right: _LANES if left == _LANES else None)
        for right in (_LanesType, types.Number, types.Boolean):
            _lower(symbol, _LanesType, right)(generate)


_bind("fadd", operator.add, operator.iadd)
_bind("fsub", operator.sub, operator.isub)
_bind("fmul", operator.mul, operator.imul)
_bind("fdiv", operator.truediv)


def _function(emit: Callable[..., Any], arity: int, result: Any = _LANES) -> Any:
    """A function whose code is `emit(builder, *vectors)`."""

    def typed(*kinds: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(builder, *_vectors(context, builder, signature, values))

        return result(*map(types.unliteral, kinds)), generate

    if arity == 1:
        return _intrinsic(lambda _typing, only: typed(only))
    return _intrinsic(lambda _typing, left, right: typed(left, right))


def _choice(comparison: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _below(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(
        builder.fcmp_ordered("<", left, right), _VECTOR([1.0] * WIDTH), _VECTOR(None)
    )


def _built_in(name: str) -> Any:
    def emit(builder: Any, lanes: Any) -> Any:
        kind, full_name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.{name}.v{WIDTH}f64"
        return builder.call(
            _utilities.get_or_insert_function(builder.module, kind, full_name), [lanes]
        )

    return _function(emit, 1)


def _folded(join: Callable[[Any, Any, Any], Any]) -> Any:
    def emit(builder: Any, lanes: Any) -> Any:
        while (half := lanes.type.count // 2) > 0:
            masks = (ir.VectorType(_INDEX, half)(list(range(at, at + half))) for at in (0, half))
            lanes = join(builder, *(builder.shuffle_vector(lanes, lanes, mask) for mask in masks))
        return builder.extract_element(lanes, _INDEX(0))

    return _function(emit, 1, types.float64)


#: A number in every lane.
same: Callable[[float], Lanes] = _function(lambda _, lanes: lanes, 1)
#: Each lane without its sign, rounded up, and its square root.
size: Callable[[Lanes], Lanes] = _built_in("fabs")
ceiling: Callable[[Lanes], Lanes] = _built_in("ceil")
root: Callable[[Lanes], Lanes] = _built_in("sqrt")
#: Lane by lane, the smaller and the larger of two.
lesser: Callable[[Lanes | float, Lanes | float], Lanes] = _function(_choice("<"), 2)
greater: Callable[[Lanes | float, Lanes | float], Lanes] = _function(_choice(">"), 2)
#: 1 in each lane where the first is below the second, and 0 elsewhere.
below: Callable[[Lanes | float, Lanes | float], Lanes] = _function(_below, 2)
#: Across the lanes: their sum, the least and the greatest.
total: Callable[[Lanes], float] = _folded(lambda builder, low, high: builder.fadd(low, high))
least: Callable[[Lanes], float] = _folded(_choice("<"))
greatest: Callable[[Lanes], float] = _folded(_choice(">"))


def _row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    # Loops over lanes are short and their bodies long. To unroll them would only slow the compiler.
    builder.function.attributes.add("optsize")
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [values[1]])


def _load(_typing: Any, array: Any, _slot: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, signature, values), align=8)

    return _LANES(array, types.intp), generate


def _writing(adds: bool) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        row, lanes = _row(context, builder, signature, values), values[2]
        if adds:
            lanes = builder.fadd(builder.load(row, align=8), lanes, flags=_FUSED)
        builder.store(lanes, row, align=8)
        return context.get_dummy_value()

    return _intrinsic(
        lambda _typing, array, _slot, _lanes: (types.none(array, types.intp, _LANES), generate)
    )


#: Read, write and add to a slot of a workspace: a row of a contiguous array (slot, `WIDTH`).
load: Callable[[FloatArray, int], Lanes] = _intrinsic(_load)
store: Callable[[FloatArray, int, Lanes], None] = _writing(adds=False)
add: Callable[[FloatArray, int, Lanes], None] = _writing(adds=True)


def _gather(_typing: Any, array: Any, _places: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        places, lanes = builder.fptosi(values[1], ir.VectorType(_INDEX, WIDTH)), _VECTOR(None)
        for lane in map(_INDEX, range(WIDTH)):
            entry = builder.gep(data, [builder.extract_element(places, lane)])
            lanes = builder.insert_element(lanes, builder.load(entry), lane)
        return lanes

    return _LANES(array, _LANES), generate


#: Each lane's own entry of a contiguous array, by its place in the flattened one, rounded down.
gather: Callable[[FloatArray, Lanes], Lanes] = _intrinsic(_gather)


@routine
def new_workspace(slots: int) -> FloatArray:
    """Zeros (slot, `WIDTH`). No vector straddles two lines of the cache, which would slow it."""
    room = np.zeros((slots + 1) * WIDTH)
    first = -np.int64(room.ctypes.data // room.itemsize) % WIDTH
    return room[first : first + slots * WIDTH].reshape((slots, WIDTH))
