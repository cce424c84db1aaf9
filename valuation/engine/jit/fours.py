"""Sums of products that compiled code works out four at a time, which numba would do one by one.

Arrays are contiguous, and go by the number of a run of four in them.
"""

from collections.abc import Callable
from typing import Any, NewType

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from valuation.model.arrays import FloatArray

Four = NewType("Four", object)

_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32)
# numba's interface for extensions has no types.
_intrinsic: Any = intrinsic
_model: Any = register_model
_primitive: Any = models.PrimitiveModel


class _FourType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Four")


_FOUR = _FourType()
_model(_FourType)(lambda manager, kind: _primitive(manager, kind, _VECTOR))


def _place(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [values[1]])


def _four(_typing: Any, _number: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), values[0], _INDEX(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, 4)(None))

    return _FOUR(types.float64), generate


def _read(_typing: Any, array: Any, _run: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_place(context, builder, signature, values), align=8)

    return _FOUR(array, types.intp), generate


def _write(_typing: Any, array: Any, _run: Any, _four: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _place(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _FOUR), generate


def _plus_product(_typing: Any, _sum: Any, _left: Any, _right: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        product = builder.fmul(values[1], values[2], flags=("contract",))
        return builder.fadd(values[0], product, flags=("contract",))

    return _FOUR(_FOUR, _FOUR, _FOUR), generate


def _added_up(_typing: Any, _four: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        a, b, c, d = (builder.extract_element(values[0], _INDEX(place)) for place in range(4))
        return builder.fadd(builder.fadd(a, b), builder.fadd(c, d))

    return types.float64(_FOUR), generate


#: A number four times over.
four: Callable[[float], Four] = _intrinsic(_four)
read: Callable[[FloatArray, int], Four] = _intrinsic(_read)
write: Callable[[FloatArray, int, Four], None] = _intrinsic(_write)
#: The first, plus the product of the other two.
plus_product: Callable[[Four, Four, Four], Four] = _intrinsic(_plus_product)
added_up: Callable[[Four], float] = _intrinsic(_added_up)
