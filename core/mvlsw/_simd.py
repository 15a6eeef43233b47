"""Vectors of 16 values, and pointers, for Numba kernels.

Our kernels make many short passes, and a compiled loop over array slices spends longer on preparing
each one than on arithmetic. These operations compile to the processor's own vector instructions,
and compile quickly. Nothing here checks bounds.

Vectors take ``+ - * /``, ``abs`` and comparisons, with each other or with numbers. A comparison
gives a mask, and masks take ``& | ~``. *Memory* is a pointer or a C-ordered array, by flat index.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16

# For annotations.
Vector: TypeAlias = Any
Pointer: TypeAlias = Any

_WORD = ir.IntType(32)
_ELEMENTS = {
    types.float32: ir.FloatType(),
    types.float64: ir.DoubleType(),
    types.boolean: ir.IntType(1),
}


class _VectorType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"{dtype}x{LANES}")


_SINGLE, _DOUBLE, _MASK = map(_VectorType, _ELEMENTS)


def _llvm(vector: _VectorType) -> ir.VectorType:
    return ir.VectorType(_ELEMENTS[vector.dtype], LANES)


@register_model(_VectorType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _VectorType) -> None:
        super().__init__(manager, vector, _llvm(vector))


def _shuffled(builder: Any, a: Any, b: Any, order: Sequence[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_WORD, len(order)), list(order)))


def _spread(context: Any, builder: Any, value: Any, given: Any, vector: _VectorType) -> Any:
    """A vector as it is, or a number in every lane."""
    if isinstance(given, _VectorType):
        return value
    number = context.cast(builder, value, given, vector.dtype)
    first = builder.insert_element(ir.Constant(_llvm(vector), None), number, _WORD(0))
    return _shuffled(builder, first, first, [0] * LANES)


def _common(*given: Any) -> Any:
    """The one type of vector among these, if all the others are numbers."""
    vectors = {t for t in given if isinstance(t, _VectorType)}
    plain = all(isinstance(t, _VectorType | types.Number) for t in given)
    return vectors.pop() if plain and len(vectors) == 1 else None


def _call(builder: Any, name: str, vector: Any) -> Any:
    suffix = f"v{LANES}{vector.type.element.intrinsic_name}"
    shape = ir.FunctionType(vector.type, [vector.type])
    function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.{suffix}")
    return builder.call(function, [vector])


# Operators.


def _binary(function: Any, emit: Callable[..., Any], result: _VectorType | None = None) -> None:
    @type_callable(function)
    def typed(context: Any) -> Any:
        return lambda a, b: (vector := _common(a, b)) and (result or vector)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _common(*signature.args)
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, *pair, vector) for pair in pairs))

    for pair in ((_VectorType,) * 2, (_VectorType, types.Number), (types.Number, _VectorType)):
        lower_builtin(function, *pair)(lower)


def _unary(function: Any, emit: Callable[..., Any]) -> None:
    type_callable(function)(lambda context: lambda a: _common(a))
    lower_builtin(function, _VectorType)(lambda context, builder, _, values: emit(builder, *values))


def _comparison(symbol: str) -> Callable[..., Any]:
    compare = ir.IRBuilder.fcmp_unordered if symbol == "!=" else ir.IRBuilder.fcmp_ordered
    return lambda builder, a, b: compare(builder, symbol, a, b)


def _define_operators() -> None:
    arithmetic = {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}
    for name, instruction in (arithmetic | {"and": "and_", "or": "or_"}).items():
        for form in (f"__{name}__", f"__i{name}__"):
            _binary(getattr(operator, form), getattr(ir.IRBuilder, instruction))
    for name, symbol in dict(lt="<", le="<=", gt=">", ge=">=", eq="==", ne="!=").items():  # noqa: C408
        _binary(getattr(operator, name), _comparison(symbol), _MASK)
    _unary(operator.neg, ir.IRBuilder.fneg)
    _unary(operator.invert, lambda builder, a: builder.xor(a, ir.Constant(a.type, [1] * LANES)))
    _unary(abs, lambda builder, a: _call(builder, "fabs", a))


_define_operators()


# Functions of each lane.


@intrinsic
def full(typing: Any, value: Any) -> Any:
    """A float32 vector with ``value`` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _spread(context, builder, values[0], value, _SINGLE)

    return _SINGLE(value), emit


@intrinsic
def lanes(typing: Any) -> Any:
    """The vector 0, 1, ... 15."""
    return _SINGLE(), lambda *_: ir.Constant(_llvm(_SINGLE), [float(i) for i in range(LANES)])


@intrinsic
def where(typing: Any, mask: Any, then: Any, otherwise: Any) -> Any:
    vector = _common(then, otherwise) or _SINGLE

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], (then, otherwise), strict=True)
        return builder.select(values[0], *(_spread(context, builder, *p, vector) for p in pairs))

    return vector(_MASK, then, otherwise), emit


def _chosen(builder: Any, symbol: str, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(symbol, b, a), b, a)


def _extreme(symbol: str) -> Any:
    @intrinsic
    def extreme(typing: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(values, (a, b), strict=True)
            return _chosen(builder, symbol, *(_spread(context, builder, *p, vector) for p in pairs))

        return (vector(a, b), emit) if (vector := _common(a, b)) else None

    return extreme


# As with Python's max and min, the result is the first argument if either is NaN.
maximum, minimum = _extreme(">"), _extreme("<")


@intrinsic
def sqrt(typing: Any, a: Any) -> Any:
    return a(a), lambda context, builder, _, values: _call(builder, "sqrt", *values)


@intrinsic
def narrow(typing: Any, a: Any) -> Any:
    """A float64 vector as float32."""
    return _SINGLE(_DOUBLE), lambda c, builder, _, values: builder.fptrunc(*values, _llvm(_SINGLE))


# Functions of all lanes.


def _reduction(combine: Callable[..., Any]) -> Any:
    @intrinsic
    def reduce(typing: Any, a: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            v = values[0]
            for half in (8, 4, 2, 1):
                low, high = (_shuffled(builder, v, v, range(i, i + half)) for i in (0, half))
                v = combine(builder, low, high)
            return builder.extract_element(v, _WORD(0))

        return a.dtype(a), emit

    return reduce


total = _reduction(ir.IRBuilder.fadd)
highest = _reduction(lambda builder, a, b: _chosen(builder, ">", a, b))


@intrinsic
def anywhere(typing: Any, mask: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.is_not_null(builder, builder.bitcast(values[0], ir.IntType(LANES)))

    return types.boolean(_MASK), emit


# Memory.


def _address(context: Any, builder: Any, kind: Any, memory: Any, index: Any) -> Any:
    if isinstance(kind, types.Array):
        memory = context.make_array(kind)(context, builder, memory).data
    return builder.gep(memory, [index])


@intrinsic
def pointer(typing: Any, memory: Any, index: Any) -> Any:
    """A pointer to a value. It takes any index, and is much cheaper than a slice."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _address(context, builder, memory, *values)

    return types.CPointer(memory.dtype)(memory, types.intp), emit


@intrinsic
def pointers(typing: Any, record: Any) -> Any:
    """A named tuple with each of its arrays replaced by a pointer, to be passed to parts."""
    kinds = [types.CPointer(t.dtype) if isinstance(t, types.Array) else t for t in record]
    result = types.BaseTuple.from_types(kinds, record.instance_class)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        members = [
            context.make_array(t)(context, builder, v).data if isinstance(t, types.Array) else v
            for t, v in zip(record, cgutils.unpack_tuple(builder, values[0]), strict=True)
        ]
        return context.make_tuple(builder, result, members)

    return result(record), emit


@intrinsic
def reinterpret(typing: Any, memory: Any, dtype: Any) -> Any:
    """A pointer to the same bytes as values of another type, such as ``np.int16``."""
    result = types.CPointer(dtype.instance_type)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = _address(context, builder, memory, values[0], _WORD(0))
        return builder.bitcast(start, context.get_value_type(result))

    return result(memory, dtype), emit


def _whole(builder: Any, address: Any, element: Any) -> Any:
    return builder.bitcast(address, ir.VectorType(element, LANES).as_pointer())


def _read(context: Any, builder: Any, address: Any, dtype: Any, vector: _VectorType) -> Any:
    values = builder.load(_whole(builder, address, context.get_data_type(dtype)), align=1)
    if dtype == vector.dtype:
        return values
    if isinstance(dtype, types.Float):
        return (builder.fpext if vector == _DOUBLE else builder.fptrunc)(values, _llvm(vector))
    convert = builder.sitofp if getattr(dtype, "signed", False) else builder.uitofp
    return convert(values, _llvm(vector))


def _write(context: Any, builder: Any, address: Any, dtype: Any, values: Any) -> None:
    element = context.get_data_type(dtype)
    if isinstance(dtype, types.Integer):
        values = builder.fptosi(values, ir.VectorType(_WORD, LANES))
        values = builder.trunc(values, ir.VectorType(element, LANES))
    elif element != values.type.element:
        convert = builder.fpext if dtype == types.float64 else builder.fptrunc
        values = convert(values, ir.VectorType(element, LANES))
    builder.store(values, _whole(builder, address, element), align=1)


def _spare(context: Any, builder: Any, dtype: Any) -> Any:
    return cgutils.alloca_once(builder, context.get_data_type(dtype), LANES)


def _loaders(vector: _VectorType) -> tuple[Any, Any]:
    @intrinsic
    def load(typing: Any, memory: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            address = _address(context, builder, memory, *values)
            return _read(context, builder, address, memory.dtype, vector)

        return vector(memory, types.intp), emit

    @intrinsic
    def load_first(typing: Any, memory: Any, index: Any, count: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            address, count = _address(context, builder, memory, *values[:2]), values[2]
            spare, size = _spare(context, builder, memory.dtype), _size(context, memory.dtype)
            is_short = builder.icmp_signed("<", count, count.type(LANES))
            with builder.if_then(is_short, likely=False):
                cgutils.memset(builder, spare, count.type(LANES * size), 0)
                cgutils.raw_memcpy(builder, spare, address, count, size)
            address = builder.select(is_short, spare, address)
            return _read(context, builder, address, memory.dtype, vector)

        return vector(memory, types.intp, types.intp), emit

    return load, load_first


def _size(context: Any, dtype: Any) -> int:
    return context.get_abi_sizeof(context.get_data_type(dtype))


# load(memory, index) converts 16 values to float32. load_first(memory, index, count) reads no more
# than count values, and makes the other lanes 0. The wide forms convert to float64.
load, load_first = _loaders(_SINGLE)
load_wide, load_first_wide = _loaders(_DOUBLE)


@intrinsic
def store(typing: Any, memory: Any, index: Any, vector: Any) -> Any:
    """Write 16 values in the memory's type. For integers they are rounded towards 0."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, memory, *values[:2])
        _write(context, builder, address, memory.dtype, values[2])

    return types.none(memory, types.intp, vector), emit


@intrinsic
def store_first(typing: Any, memory: Any, index: Any, vector: Any, count: Any) -> Any:
    """As ``store``, but write no more than ``count`` values."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, count = _address(context, builder, memory, *values[:2]), values[3]
        spare = _spare(context, builder, memory.dtype)
        is_short = builder.icmp_signed("<", count, count.type(LANES))
        _write(context, builder, builder.select(is_short, spare, address), memory.dtype, values[2])
        with builder.if_then(is_short, likely=False):
            cgutils.raw_memcpy(builder, address, spare, count, _size(context, memory.dtype))

    return types.none(memory, types.intp, vector, types.intp), emit


@intrinsic
def store_totals(typing: Any, memory: Any, index: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Write the totals of four float32 vectors, for much less than four times the work of one."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def add(p: Any, q: Any, order: Sequence[int], step: int) -> Any:
            other = [i + step for i in order]
            return builder.fadd(_shuffled(builder, p, q, order), _shuffled(builder, p, q, other))

        p, q, r, s = (add(v, v, range(8), 8) for v in values[2:])
        pairs = [add(u, v, [0, 8, 1, 9, 4, 12, 5, 13], 2) for u, v in ((p, q), (r, s))]
        halves = add(pairs[0], pairs[1], [0, 1, 8, 9, 4, 5, 12, 13], 2)
        totals = add(halves, halves, range(4), 4)
        address = _address(context, builder, memory, *values[:2])
        builder.store(totals, builder.bitcast(address, totals.type.as_pointer()), align=4)

    return types.none(memory, types.intp, *[_SINGLE] * 4), emit
