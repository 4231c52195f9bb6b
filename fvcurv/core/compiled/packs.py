"""Packs: as many single-precision numbers as one of the processor's vector registers holds.

In a kernel, packs and numbers mix under +, -, * and /. A loop over packs is vectorised as it is
written, which a short loop over numbers often is not. Indices count the entries of a contiguous
array, whatever its shape, and are not checked.

Each operation is defined by its NumPy form, which also serves when Numba is switched off.
"""

import operator
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, overload, register_model

from fvcurv.core.compiled.jit import INLINE, inline

_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
LANES = 16 if "+avx512f" in _FEATURES else 8 if "+avx" in _FEATURES else 4

FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
FUSED = ("contract",)  # a product and a sum may become one instruction


class _PackType(types.Type):
    pass


_PACK = _PackType("pack")
register_model(_PackType)(lambda manager, pack: models.PrimitiveModel(manager, pack, FLOATS))


def spread(builder: Any, number: Any) -> Any:
    """Code for a pack with this number in every lane."""
    first = builder.insert_element(FLOATS(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INTEGERS(None))


def address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    """Code for the address of an entry."""
    assert (kind.dtype, kind.layout) == (types.float32, "C")
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


def read(builder: Any, first: Any) -> Any:
    """Code for the pack that starts at an address."""
    return builder.load(builder.bitcast(first, FLOATS.as_pointer()), align=4)


def write(builder: Any, first: Any, pack: Any) -> None:
    builder.store(pack, builder.bitcast(first, FLOATS.as_pointer()), align=4)


def load(array: np.ndarray, index: int) -> Any:
    return array.ravel()[index : index + LANES].copy()


def store(array: np.ndarray, index: int, pack: Any) -> None:
    array.ravel()[index : index + LANES] = pack


@intrinsic
def _load(_: Any, array: Any, index: Any) -> Any:
    def code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return read(builder, address(context, builder, array, *values))

    return _PACK(array, types.intp), code


@intrinsic
def _store(_: Any, array: Any, index: Any, pack: Any) -> Any:
    def code(context: Any, builder: Any, _: Any, values: Any) -> None:
        value = _as_pack(context, builder, pack, values[2])
        write(builder, address(context, builder, array, *values[:2]), value)

    return types.none(array, types.intp, pack), code


def _in_kernels(function: Callable[..., Any], compiled: Any) -> None:
    overload(function, jit_options=INLINE)(lambda *_: lambda *_: compiled(*_))


_in_kernels(load, _load)
_in_kernels(store, _store)


def _as_pack(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _PACK:
        return value
    return spread(builder, context.cast(builder, value, kind, types.float32))


def _lanewise(function: Callable[..., Any], build: Callable[..., Any]) -> None:
    """In kernels, a call of ``function`` with a pack becomes ``build(builder, *packs)``."""

    @infer_global(function)
    class _Typing(AbstractTemplate):
        def generic(self, operands: Any, _: Any) -> Any:
            return _PACK(*operands) if _PACK in operands else None

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return build(builder, *(_as_pack(context, builder, *pair) for pair in pairs))

    for kinds in product((_PackType, types.Number), repeat=build.__code__.co_argcount - 1):
        if _PackType in kinds:
            lower_builtin(function, *kinds)(code)


def if_greater(left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return np.where(left > right, then, otherwise)


def _exponent(pack: Any) -> Any:
    """The integer part of the binary logarithm, for a positive number."""
    return np.frexp(pack)[1] - 1.0


def _floor(pack: Any) -> Any:
    return np.floor(pack)


def _two_to(pack: Any) -> Any:
    """2 to the power, for whole powers from -126 to 127."""
    return 2.0**pack


def _if_greater_code(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), then, otherwise)


def _exponent_code(builder: Any, pack: Any) -> Any:
    biased = builder.lshr(builder.bitcast(pack, _INTEGERS), _INTEGERS(23))
    return builder.sitofp(builder.sub(biased, _INTEGERS(127)), FLOATS)


def _floor_code(builder: Any, pack: Any) -> Any:
    name = f"llvm.floor.v{LANES}f32"
    known = builder.module.globals.get(name)
    function = known or ir.Function(builder.module, ir.FunctionType(FLOATS, [FLOATS]), name)
    return builder.call(function, [pack])


def _two_to_code(builder: Any, pack: Any) -> Any:
    biased = builder.add(builder.fptosi(pack, _INTEGERS), _INTEGERS(127))
    return builder.bitcast(builder.shl(biased, _INTEGERS(23)), FLOATS)


_lanewise(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=FUSED))
_lanewise(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=FUSED))
_lanewise(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=FUSED))
_lanewise(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_lanewise(if_greater, _if_greater_code)
_lanewise(_exponent, _exponent_code)
_lanewise(_floor, _floor_code)
_lanewise(_two_to, _two_to_code)


@inline
def at_least(pack: Any, low: Any) -> Any:
    return if_greater(pack, low, pack, low)


@inline
def clipped(pack: Any, limit: Any) -> Any:
    """The pack, clipped to lie between -limit and limit."""
    return at_least(if_greater(limit, pack, pack, limit), 0 - limit)


@inline
def log2(pack: Any) -> Any:
    """The binary logarithm, to within 2e-5, and continuous."""
    whole = _exponent(pack)
    x = pack * _two_to(0 - whole) - 1
    return whole + x * (
        1.441917 + x * (-0.7090964 + x * (0.415606 + x * (-0.1935756 + x * 0.045149)))
    )


@inline
def exp2(pack: Any) -> Any:
    """2 to the power, to within 5e-6 of its value, and continuous. Powers beyond 60 count as 60."""
    power = clipped(pack, 60)
    whole = _floor(power)
    x = power - whole
    return _two_to(whole) * (
        1 + x * (0.6930321 + x * (0.2413798 + x * (0.0520324 + x * 0.0135557)))
    )
