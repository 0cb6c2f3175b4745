"""Loops over vectors whose sums have a fixed order, the same in compiled and in interpreted code.

A formula is written once, as NumPy code on whole vectors. The interpreter runs it as it stands. The
compiler runs it on `_Lanes`, whose operators emit SIMD instructions for the body of a loop.

A sum is taken in stages, one for each of WIDTHS. A stage of width w adds the whole groups of w
terms, one group after another, into w partial sums. Those, followed by the terms that were left
over, are the terms of the next stage. The order thus depends on the length alone, and not on the
processor or on the addresses of the arrays.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from .jit import INTERPRETED, Array

# Sixteen lanes fill four AVX2 registers, which is enough to hide the latency of an addition. The
# stage of four lanes leaves at most three entries to scalar code.
WIDTHS = 16, 4, 1
DOUBLE, INT32 = ir.DoubleType(), ir.IntType(32)


def elementwise(formula: Callable[..., Any]) -> Callable[..., Any]:
    """Turn a formula into a loop that kernels can call.

    The formula takes floats, and float32 or float64 vectors of one length, which are either the
    same vector or do not overlap. It may use + - * /, `abs`, `!=`, `where`, `astype(float)` and
    `out[:] = value`. It returns None, a vector or a tuple of vectors, and the loop returns the sum
    of each vector in its place.
    """

    def interpreted(*arguments: Any) -> Any:
        terms = formula(*arguments)
        if type(terms) is tuple:
            return tuple(map(_ordered_sum, terms))
        return None if terms is None else _ordered_sum(terms)

    def declare(typing_context: Any, *types: Any) -> Any:
        result = numba.typeof(interpreted(*[np.empty(0)] * len(types)))
        return result(numba.types.StarArgTuple(types)), functools.partial(_emit_loops, formula)

    loop: Any = interpreted if INTERPRETED else intrinsic(declare)
    loop.python_source = interpreted
    return cast(Callable[..., Any], loop)


def where(condition: Any, chosen: Any, otherwise: float) -> Any:
    """Take the place of `np.where` in a formula."""
    if isinstance(condition, _Lanes):
        builder, value = chosen.builder, chosen.read()
        return _Lanes(builder, builder.select(condition.read(), value, _filled(value, otherwise)))
    return np.where(condition, chosen, otherwise)


def _ordered_sum(vector: Array) -> np.float64:
    """Add as the compiled loops do. NumPy's and Python's own `sum` use other orders."""
    terms = vector.astype(float, copy=False)
    for width in WIDTHS[:-1]:
        if (end := terms.size - terms.size % width) > width:
            sums = np.add.accumulate(terms[:end].reshape(-1, width))[-1]
            terms = np.concatenate((sums, terms[end:]))
    return np.float64(functools.reduce(operator.add, terms.tolist(), 0.0))


def _arithmetic(instruction: str, reflected: bool = False) -> Callable[..., "_Lanes"]:
    def apply(self: "_Lanes", other: Any) -> "_Lanes":
        operands = self.promote(other)[:: -1 if reflected else 1]
        return _Lanes(self.builder, getattr(self.builder, instruction)(*operands))

    return apply


class _Lanes:
    """The values of an expression at consecutive entries, as an LLVM vector."""

    def __init__(self, builder: Any, value: Any):
        self.builder, self._value = builder, value

    def read(self) -> Any:
        return self._value

    def promote(self, other: Any) -> tuple[Any, Any]:
        """Give both operands the type that NumPy would."""
        value = self.read()
        if not isinstance(other, _Lanes):
            return value, _filled(value, other)
        if value.type == (other_value := other.read()).type:
            return value, other_value
        return _widen(self.builder, value), _widen(self.builder, other_value)

    def astype(self, dtype: type[float]) -> "_Lanes":
        return _Lanes(self.builder, _widen(self.builder, self.read()))

    __add__, __radd__ = _arithmetic("fadd"), _arithmetic("fadd", reflected=True)
    __sub__, __rsub__ = _arithmetic("fsub"), _arithmetic("fsub", reflected=True)
    __mul__, __rmul__ = _arithmetic("fmul"), _arithmetic("fmul", reflected=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv"), _arithmetic("fdiv", reflected=True)

    def __ne__(self, other: Any) -> Any:
        return _Lanes(self.builder, self.builder.fcmp_unordered("!=", *self.promote(other)))

    def __abs__(self) -> "_Lanes":
        builder, value = self.builder, self.read()
        name = f"llvm.fabs.v{value.type.count}{value.type.element.intrinsic_name}"
        signature = ir.FunctionType(value.type, [value.type])
        function = builder.module.globals.get(name) or ir.Function(builder.module, signature, name)
        return _Lanes(builder, builder.call(function, [value]))


class _Entries(_Lanes):
    """Consecutive entries of an array. As in NumPy, each use reads what the array holds then."""

    def __init__(self, context: Any, builder: Any, kind: Any, array: Any, start: Any, width: int):
        self.builder, element = builder, context.get_data_type(kind.dtype)
        self._type = ir.VectorType(element, width)
        array = context.make_array(kind)(context, builder, array)
        if kind.is_contig:
            first = builder.gep(array.data, [start], inbounds=True)
            self._whole, self._each = builder.bitcast(first, self._type.as_pointer()), []
            return
        base, stride = (
            builder.ptrtoint(array.data, start.type),
            builder.extract_value(array.strides, 0),
        )
        offsets = [builder.mul(builder.add(start, start.type(k)), stride) for k in range(width)]
        self._each = [builder.inttoptr(builder.add(base, k), array.data.type) for k in offsets]

    def read(self) -> Any:
        if not self._each:
            return self.builder.load(self._whole, align=1)
        value = ir.Constant(self._type, None)
        for k, address in enumerate(self._each):
            value = self.builder.insert_element(
                value, self.builder.load(address, align=1), INT32(k)
            )
        return value

    def __setitem__(self, everything: slice, lanes: _Lanes) -> None:
        builder, value = self.builder, lanes.read()
        if value.type != self._type:
            convert = builder.fpext if self._type.element == DOUBLE else builder.fptrunc
            value = convert(value, self._type)
        if not self._each:
            builder.store(value, self._whole, align=1)
        for k, address in enumerate(self._each):
            builder.store(builder.extract_element(value, INT32(k)), address, align=1)


def _filled(like: Any, number: float) -> Any:
    return ir.Constant(like.type, [float(number)] * like.type.count)


def _widen(builder: Any, value: Any) -> Any:
    wide = ir.VectorType(DOUBLE, value.type.count)
    return value if value.type == wide else builder.fpext(value, wide)


def _pick(builder: Any, value: Any, lanes: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(INT32, len(lanes)), lanes)
    return builder.shuffle_vector(value, value, mask)


def _fold(builder: Any, sums: Any, width: int) -> Any:
    """Add the partial sums of one stage, in groups, into those that the next stage starts from."""
    starts = range(0, sums.type.count, width)
    groups = [_pick(builder, sums, list(range(k, k + width))) for k in starts]
    return functools.reduce(builder.fadd, groups)


def _emit_loops(
    formula: Callable[..., Any], context: Any, builder: Any, signature: Any, packed: Any
) -> Any:
    """Emit one loop for each of WIDTHS, and return the sums."""
    given = [
        (kind, builder.extract_value(packed[0], k)) for k, kind in enumerate(signature.args[0])
    ]
    arrays = [(kind, value) for kind, value in given if isinstance(kind, numba.types.Array)]
    if any(kind.ndim != 1 or not isinstance(kind.dtype, numba.types.Float) for kind, _ in arrays):
        raise TypeError(f"{formula.__name__} takes vectors of floats, not {signature.args[0]}")
    size = context.make_array(arrays[0][0])(context, builder, arrays[0][1]).nitems

    def lanes(kind: Any, value: Any, start: Any, width: int) -> _Lanes:
        if isinstance(kind, numba.types.Array):
            return _Entries(context, builder, kind, value, start, width)
        scalar = context.cast(builder, value, kind, numba.float64)
        single = builder.insert_element(ir.VectorType(DOUBLE, 1)(None), scalar, INT32(0))
        return _Lanes(builder, _pick(builder, single, [0] * width))

    def terms(start: Any, width: int) -> list[Any]:
        found = formula(*(lanes(kind, value, start, width) for kind, value in given))
        found = found if type(found) is tuple else () if found is None else (found,)
        return [term.astype(float).read() for term in found]

    result, start = signature.return_type, size.type(0)
    count = len(result) if isinstance(result, numba.types.BaseTuple) else result == numba.float64
    sums = [ir.VectorType(DOUBLE, WIDTHS[0])(None)] * count
    for width, next_width in zip(WIDTHS, [*WIDTHS[1:], 1], strict=True):
        end = builder.and_(size, size.type(-width))
        sums, start = _emit_stage(builder, terms, sums, start, end, width, next_width), end
    totals = [builder.extract_element(total, INT32(0)) for total in sums]
    if isinstance(result, numba.types.BaseTuple):
        return context.make_tuple(builder, result, totals)
    return totals[0] if totals else context.get_dummy_value()


def _emit_stage(
    builder: Any,
    terms: Callable[[Any, int], list[Any]],
    sums: list[Any],
    start: Any,
    end: Any,
    width: int,
    next_width: int,
) -> list[Any]:
    """Add the terms from `start` to `end` to `sums`, and return them folded to `next_width`."""
    before, body, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.cbranch(builder.icmp_signed("<", start, end), body, after)

    def merge(initial: list[Any], updated: list[Any]) -> list[Any]:
        merged = [builder.phi(value.type) for value in initial]
        for phi, value in zip(merged, initial, strict=True):
            phi.add_incoming(value, before)
        for phi, value in zip(merged, updated, strict=False):
            phi.add_incoming(value, body)
        return merged

    builder.position_at_end(body)
    index, *running = merge([start, *sums], [])
    added = [builder.fadd(*pair) for pair in zip(running, terms(index, width), strict=True)]
    following = builder.add(index, index.type(width), flags=["nsw"])
    for phi, value in zip([index, *running], [following, *added], strict=True):
        phi.add_incoming(value, body)
    builder.cbranch(builder.icmp_signed("<", following, end), body, after)
    builder.position_at_end(after)
    return [_fold(builder, total, next_width) for total in merge(sums, added)]
