"""Links the kernels' object file into this process, after having it compiled if need be."""

import atexit
import ctypes
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from popsdp.errors import BackendError
from popsdp_backends.chordal.native.cache import Cache
from popsdp_backends.limits import POLL_SECONDS

BLAS_ROUTINES = {name: f"popsdp_{name}" for name in ("dgemm", "dsyrk", "dtrsm")}
"""The symbol under which kernels find each of SciPy's routines."""
TYPE_ERROR = "popsdp_TypeError"
"""Not Python's own symbol, which Numba redefines in any process that uses it."""

_BUILDER = "popsdp_backends.chordal.warm"
_BOOT = f"import sys; sys.path[:] = sys.argv[2:]; from {_BUILDER} import build; build(sys.argv[1])"
_KILL_SIGNAL = 9
_ENTRY = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.py_object)

_engines: list[Any] = []
"""What holds the linked code. Threads that load at once add one each, and none is ever freed."""
_compiling_here = threading.Lock()
_builds: dict[int, "_Build"] = {}  # by process id, since a fork cannot wait for its parent's child


def symbol_of(function: Callable[..., Any]) -> str:
    return f"{function.__module__.rpartition('.')[2]}.{function.__name__}"


@cache
def entry_point(symbol: str) -> Callable[[tuple[Any, ...]], Any]:
    load()
    if not (address := _engines[0].get_function_address(symbol)):
        raise BackendError(f"chordal's kernel {symbol} was not compiled")
    return _ENTRY(address)


def load(check_limits: Callable[[], None] = lambda: None) -> None:
    """Make the kernels callable. If ``check_limits`` raises, compiling goes on for the next solve."""
    while not _engines:
        if code := kernel_cache().read():
            _engines.append(link(code))
            return
        try:
            _builds.setdefault(os.getpid(), _Build()).advance()
        except OSError:
            # With no place for a file, or no way to start a process, compiling must happen here.
            with _compiling_here:
                if not _engines:
                    _engines.append(link(import_module(_BUILDER).compiled()))
            return
        check_limits()
        time.sleep(POLL_SECONDS)


def link(code: bytes) -> Any:
    import llvmlite.binding as llvm

    define_symbols()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def define_symbols() -> None:
    """Tell LLVM where the things that kernels refer to lie in this process."""
    import llvmlite.binding as llvm
    from scipy.linalg import cython_blas

    llvm.add_symbol(TYPE_ERROR, id(TypeError))
    # Not ctypes.pythonapi's own attributes, whose types other libraries may have set.
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    for name, symbol in BLAS_ROUTINES.items():
        capsule = cython_blas.__pyx_capi__[name]
        llvm.add_symbol(symbol, pointer_in(capsule, name_of(capsule)))


def target_machine() -> Any:
    """This processor, with the settings under which LLVM can link code at any address."""
    import llvmlite.binding as llvm

    triple, name, features = _processor()
    relocation = (
        "static" if triple.startswith("x86") else "pic" if triple.startswith("powerpc") else "default"
    )
    return llvm.Target.from_triple(triple).create_target_machine(
        name, features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True
    )


@cache
def _processor() -> tuple[str, str, str]:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = ""
    with suppress(RuntimeError):  # LLVM cannot list them on every platform
        features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


@cache
def kernel_cache() -> Cache:
    import llvmlite

    return Cache(" ".join([*_processor(), llvmlite.__version__, str(sys.implementation.cache_tag)]))


class _Build:
    """Compiling cannot be interrupted, so it has a process of its own, which may outlive this one."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._failure = ""

    def advance(self) -> None:
        """Start compiling, or raise if that has ended and left no code."""
        with self._lock:
            if self._process is None:
                self._start()
            elif not self._failure and self._process.returncode is not None and not kernel_cache().read():
                with self._log as log:
                    log.seek(0)
                    lines = log.read().decode(errors="replace").strip().splitlines()
                self._failure = lines[-1] if lines else f"exit code {self._process.returncode}"
                # A process that was killed from outside says nothing about the next one.
                if self._process.returncode == -_KILL_SIGNAL:
                    _builds.pop(os.getpid(), None)
            if self._failure:
                raise BackendError(f"chordal's kernels could not be compiled: {self._failure}")

    def _start(self) -> None:
        if getattr(sys, "frozen", False):
            raise OSError("this program is no interpreter")
        directory = kernel_cache().writable_directory() or self._temporary_directory()
        self._log = tempfile.TemporaryFile()  # noqa: SIM115  (a pipe would break when this process ends)
        self._process = subprocess.Popen(
            [sys.executable, "-c", _BOOT, str(directory), *map(os.path.abspath, sys.path)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=self._log,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        threading.Thread(target=self._process.wait, daemon=True).start()

    def _temporary_directory(self) -> Path:
        directory, owner = Path(tempfile.mkdtemp(prefix="popsdp-")), os.getpid()

        @atexit.register
        def discard() -> None:
            if os.getpid() == owner:
                if self._process:
                    self._process.kill()
                shutil.rmtree(directory, ignore_errors=True)

        kernel_cache().directories.append(directory)
        return directory
