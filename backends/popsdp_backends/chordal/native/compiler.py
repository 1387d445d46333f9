"""Compiles the kernels with Numba, and joins them into one object file."""

from collections.abc import Callable
from typing import Any, get_type_hints

import llvmlite.binding as llvm
import numba
from numba import types
from numba.extending import register_jitable

from popsdp.arrays import Bools, Floats, Ints
from popsdp.errors import BackendError
from popsdp_backends.chordal.native import lowering  # noqa: F401  (defines the operations)
from popsdp_backends.chordal.native.entry import entry_module
from popsdp_backends.chordal.native.language import HELPERS, KERNELS, Places
from popsdp_backends.chordal.native.library import define_symbols, symbol_of, target_machine

# Kernels allocate nothing, so they need neither Numba's runtime nor its reference counts.
_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    "no_cfunc_wrapper": True,
}
_C_LIBRARY = ("log", "sqrt", "memset", "memcpy", "memmove")
_TYPES = {
    Floats: types.float64[::1],
    Ints: types.int64[::1],
    Places: types.uint32[::1],
    Bools: types.boolean[::1],
    float: types.float64,
    int: types.int64,
    bool: types.boolean,
}


def object_code() -> bytes:
    """All the kernels that have been imported, for this processor."""
    define_symbols()
    for function in HELPERS:
        register_jitable(**_OPTIONS)(function)
    first, *others = (module for function in KERNELS for module in _modules(function))
    for module in others:
        first.link_in(module)
    first.verify()
    _require_linkable(first)
    return bytes(target_machine().emit_object(first))


def _require_linkable(module: Any) -> None:
    """LLVM aborts a process over a missing symbol, and one that loads the code has none of Numba's."""
    for value in (*module.functions, *module.global_variables):
        is_known = value.name in _C_LIBRARY or value.name.startswith(("llvm.", "Py", "popsdp_"))
        if value.is_declaration and not is_known:
            raise BackendError(f"a kernel of chordal needs {value.name}, which only Numba's runtime has")


def _modules(function: Callable[..., Any]) -> list[Any]:
    """The optimized kernel with its helpers, and its entry point."""
    signature = tuple(_type_of(hint) for name, hint in get_type_hints(function).items() if name != "return")
    dispatcher = numba.njit(signature, no_cpython_wrapper=True, **_OPTIONS)(function)
    entry = entry_module(symbol_of(function), dispatcher.overloads[signature])
    return [llvm.parse_assembly(text) for text in (dispatcher.inspect_llvm(signature), str(entry))]


def _type_of(hint: Any) -> Any:
    if hint in _TYPES:
        return _TYPES[hint]
    return types.BaseTuple.from_types([_type_of(field) for field in get_type_hints(hint).values()], hint)
