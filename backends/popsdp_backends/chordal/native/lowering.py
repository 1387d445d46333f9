"""The LLVM code behind each operation of `language`. Importing this module teaches them to Numba."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from popsdp_backends.chordal.native import language
from popsdp_backends.chordal.native.language import LANES
from popsdp_backends.chordal.native.library import BLAS_ROUTINES

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDICES = ir.VectorType(ir.IntType(64), LANES)
_FLAGS = ("contract",)


def _new_type(name: str, machine_type: Any) -> Any:
    kind = type(name, (types.Type,), {})
    register_model(kind)(lambda manager, front: models.PrimitiveModel(manager, front, machine_type))
    return kind(name)


_lanes = _new_type("Lanes", _VECTOR)
_pointer = _new_type("LanePointer", _VECTOR.as_pointer())


def _declare(function: Any, signature_for: Callable[..., Any]) -> None:
    """``signature_for`` takes the operands' types, and gives None if they do not fit."""

    def generic(_: Any, operands: Any, __: Any) -> Any:
        return signature_for(*map(types.unliteral, operands))

    infer_global(function)(type("Template", (AbstractTemplate,), {"key": function, "generic": generic}))


def _define(function: Any, result: Any, operands: tuple[Any, ...], emit: Callable[..., Any]) -> None:
    """Give ``function`` a meaning on exactly these types; ``emit`` takes the builder and their values."""
    _declare(function, lambda *given: result(*operands) if given == operands else None)
    lower_builtin(function, *operands)(lambda _, builder, __, values: emit(builder, *values))


def _define_for_all(function: Any, signature_for: Callable[..., Any], emit: Callable[..., Any]) -> None:
    """The same for any types; ``emit`` takes Numba's context, the builder, the signature and the values."""
    _declare(function, signature_for)
    lower_builtin(function, types.VarArg(types.Any))(emit)


def _vector(builder: Any, parts: list[Any], kind: Any = _VECTOR) -> Any:
    vector = kind(ir.Undefined)
    for lane, part in enumerate(parts):
        vector = builder.insert_element(vector, part, cgutils.int32_t(lane))
    return vector


def _spread(builder: Any, value: Any, kind: Any = _VECTOR) -> Any:
    if value.type == kind:
        return value
    first = _vector(builder, [value], kind)
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, LANES)(None))


def _arithmetic(name: str, instruction: str) -> None:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, instruction)(_spread(builder, left), _spread(builder, right), flags=_FLAGS)

    for function in (getattr(operator, name), getattr(operator, f"i{name}")):
        for operands in ((_lanes, _lanes), (types.float64, _lanes), (_lanes, types.float64)):
            _define(function, _lanes, operands, emit)


def _load(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.load(builder.gep(pointer, [index]), align=8)


def _store(builder: Any, pointer: Any, index: Any, value: Any) -> None:
    builder.store(value, builder.gep(pointer, [index]), align=8)


def _intrinsic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        prototype = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
        function = cgutils.get_or_insert_function(builder.module, prototype, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, values)

    return emit


def _all_positive(builder: Any, lanes: Any) -> Any:
    mask = builder.bitcast(builder.fcmp_ordered(">", lanes, _VECTOR(None)), ir.IntType(LANES))
    return builder.icmp_unsigned("==", mask, mask.type(-1))


def _sum(builder: Any, lanes: Any) -> Any:
    terms = [builder.extract_element(lanes, cgutils.int32_t(lane)) for lane in range(LANES)]
    while half := len(terms) // 2:
        terms = [builder.fadd(terms[k], terms[k + half], flags=("reassoc",)) for k in range(half)]
    return terms[0]


def _leading(builder: Any, lanes: Any, count: Any) -> Any:
    kept = builder.icmp_signed("<", _INDICES(list(range(LANES))), _spread(builder, count, _INDICES))
    return builder.select(kept, lanes, _VECTOR(None))


def _addresses(builder: Any, base: Any, offsets: Any) -> list[Any]:
    return [
        builder.gep(base, [builder.load(builder.gep(offsets, [cgutils.intp_t(lane)]))])
        for lane in range(LANES)
    ]


def _gather(builder: Any, base: Any, offsets: Any) -> Any:
    return _vector(builder, [builder.load(address) for address in _addresses(builder, base, offsets)])


def _scatter(builder: Any, base: Any, offsets: Any, lanes: Any) -> None:
    for lane, address in enumerate(_addresses(builder, base, offsets)):
        builder.store(builder.extract_element(lanes, cgutils.int32_t(lane)), address)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """``&base[offset]``, as a pointer of the signature's type."""
    base, offset = values
    if isinstance(signature.args[0], types.Array):
        base = context.make_array(signature.args[0])(context, builder, base).data
    return builder.bitcast(builder.gep(base, [offset]), context.get_value_type(signature.return_type))


def _blas(name: str, symbol: str) -> None:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        references = []
        for kind, value in zip(signature.args, values, strict=True):
            if isinstance(kind, types.Integer):
                value = context.cast(builder, value, kind, types.int32)
            is_pointer = isinstance(kind, types.CPointer)
            references.append(value if is_pointer else cgutils.alloca_once_value(builder, value))
        prototype = ir.FunctionType(ir.VoidType(), [reference.type for reference in references])
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), references)

    _define_for_all(getattr(language, name), types.none, emit)


_floats, _integers = types.CPointer(types.float64), types.CPointer(types.int64)
_define_for_all(language.at, lambda base, _: types.CPointer(base.dtype)(base, types.intp), _address)
_define_for_all(language.integers_at, lambda base, _: _integers(base, types.intp), _address)
_define_for_all(language.lanes_at, lambda base, _: _pointer(base, types.intp), _address)
for _name, _symbol in BLAS_ROUTINES.items():
    _blas(_name, _symbol)
for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _arithmetic(_name, _instruction)
_define(operator.getitem, _lanes, (_pointer, types.intp), _load)
_define(operator.setitem, types.none, (_pointer, types.intp, _lanes), _store)
_define(operator.add, _pointer, (_pointer, types.intp), lambda builder, base, step: builder.gep(base, [step]))
_define(language.spread, _lanes, (types.float64,), _spread)
_define(language.root, _lanes, (_lanes,), _intrinsic("sqrt"))
_define(language.with_sign, _lanes, (_lanes, _lanes), _intrinsic("copysign"))
_define(language.all_positive, types.boolean, (_lanes,), _all_positive)
_define(language.sum_of, types.float64, (_lanes,), _sum)
_define(language.leading, _lanes, (_lanes, types.intp), _leading)
_define(language.gather, _lanes, (_floats, _integers), _gather)
_define(language.scatter, types.none, (_floats, _integers, _lanes), _scatter)
