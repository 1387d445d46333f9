"""Emits the function through which Python calls a kernel. It needs only Python's stable C interface."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from popsdp_backends.chordal.native.library import TYPE_ERROR

_OBJECT, _SIZE, _INT, _LONG = cgutils.voidptr_t, cgutils.intp_t, cgutils.int32_t, ir.IntType(64)
_BUFFER = ir.LiteralStructType([_OBJECT, _OBJECT, _SIZE, _SIZE, _INT, _INT, *[_OBJECT] * 5])
"""Py_buffer."""
_DATA, _BYTES, _ITEM_SIZE, _FORMAT = 0, 2, 3, 6
_CONTIGUOUS_WITH_FORMAT = 0x3C


def entry_module(symbol: str, compiled: Any) -> Any:
    """A module that defines ``PyObject *symbol(PyObject *arguments)`` for Numba's compiled function.

    It returns a float as a float, and anything else as an integer.
    """
    context, signature = compiled.target_context, compiled.signature
    module = context.create_module(symbol)
    entry = _Entry(context, ir.Function(module, ir.FunctionType(_OBJECT, [_OBJECT]), symbol))
    builder, result = entry.builder, signature.return_type
    values = entry.items(builder.function.args[0], signature.args, symbol)
    entry.fail_if(cgutils.is_not_null(builder, entry.call("PyErr_Occurred", _OBJECT)))
    callee = context.declare_function(module, compiled.fndesc)
    thread = entry.call("PyEval_SaveThread", _OBJECT)
    _, value = context.call_conv.call_function(builder, callee, result, signature.args, values)
    entry.call("PyEval_RestoreThread", ir.VoidType(), thread)
    if result == types.float64:
        builder.ret(entry.call("PyFloat_FromDouble", _OBJECT, value))
    else:
        number = _LONG(0) if result == types.none else context.cast(builder, value, result, types.int64)
        builder.ret(entry.call("PyLong_FromLongLong", _OBJECT, number))
    return module


class _Entry:
    def __init__(self, context: Any, function: Any) -> None:
        self._context, self.builder = context, ir.IRBuilder(function.append_basic_block())
        self._buffer = self.builder.alloca(_BUFFER)
        self._error = ir.GlobalVariable(function.module, cgutils.int8_t, TYPE_ERROR)

    def call(self, name: str, result: Any, *values: Any) -> Any:
        prototype = ir.FunctionType(result, [value.type for value in values])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, prototype, name), values)

    def fail_if(self, condition: Any, message: str | None = None) -> None:
        """Return with a TypeError, or without a ``message`` with the error that is already set."""
        with self.builder.if_then(condition, likely=False):
            if message:
                text = self._context.insert_const_string(self.builder.module, message)
                self.call("PyErr_SetString", ir.VoidType(), self._error, text)
            self.builder.ret(_OBJECT(None))

    def items(self, given: Any, kinds: Any, name: str) -> list[Any]:
        """The items of a Python tuple, as Numba's values of these types."""
        is_other = self.builder.icmp_signed("!=", self.call("PyTuple_Size", _SIZE, given), _SIZE(len(kinds)))
        self.fail_if(is_other, f"{name} must have {len(kinds)} items")
        return [
            self._value(self.call("PyTuple_GetItem", _OBJECT, given, _SIZE(index)), kind, f"{name}[{index}]")
            for index, kind in enumerate(kinds)
        ]

    def _value(self, given: Any, kind: Any, name: str) -> Any:
        if isinstance(kind, types.BaseTuple):
            return self._context.make_tuple(self.builder, kind, self.items(given, kind, name))
        if isinstance(kind, types.Array):
            return self._array(given, kind, name)
        if kind == types.float64:
            return self.call("PyFloat_AsDouble", ir.DoubleType(), given)
        if kind == types.boolean:
            return self.builder.icmp_signed(">", self.call("PyObject_IsTrue", _INT, given), _INT(0))
        return self.call("PyLong_AsLongLong", _LONG, given)

    def _array(self, given: Any, kind: Any, name: str) -> Any:
        builder, context = self.builder, self._context
        status = self.call("PyObject_GetBuffer", _INT, given, self._buffer, _INT(_CONTIGUOUS_WITH_FORMAT))
        self.fail_if(builder.icmp_signed("!=", status, _INT(0)))
        data, size, item_size, letters = (
            builder.load(cgutils.gep_inbounds(builder, self._buffer, 0, field))
            for field in (_DATA, _BYTES, _ITEM_SIZE, _FORMAT)
        )
        is_float = builder.icmp_signed("==", builder.load(letters), cgutils.int8_t(ord("d")))
        # The caller's tuple keeps the array alive.
        self.call("PyBuffer_Release", ir.VoidType(), self._buffer)
        width = _SIZE(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
        is_other = builder.or_(
            builder.icmp_signed("!=", item_size, width),
            builder.xor(is_float, cgutils.bool_t(kind.dtype == types.float64)),
        )
        self.fail_if(is_other, f"{name} must be an array of {kind.dtype}")
        array = context.make_array(kind)(context, builder)
        data, shape = builder.bitcast(data, array.data.type), [builder.udiv(size, width)]
        context.populate_array(array, data=data, shape=shape, strides=[width], itemsize=width, meminfo=None)
        return array._getvalue()
