"""Where the object file is kept. Its name changes with the sources, and its contents carry a checksum."""

import os
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import popsdp

_PACKAGE = Path(__file__).parent.parent


def _checksum(data: bytes) -> str:
    return f"{zlib.crc32(data):08x}"


class Cache:
    """``machine`` names all that the code depends on, besides the sources."""

    def __init__(self, machine: str) -> None:
        paths = sorted(path for folder in (_PACKAGE, _PACKAGE / "native") for path in folder.glob("*.py"))
        sources = b"".join([popsdp.__version__.encode(), *map(Path.read_bytes, paths)])
        self._family = f"kernels-{_checksum(machine.encode())}"
        self._name = f"{self._family}-{_checksum(sources)}.o"
        # Installations that share a directory must not clear away each other's files.
        own = f"popsdp-{_checksum(os.fsencode(_PACKAGE))}"
        chosen = os.environ.get("NUMBA_CACHE_DIR")
        self.directories = [Path(chosen, own)] if chosen else [_PACKAGE / "__pycache__", _user_cache() / own]

    def read(self) -> bytes | None:
        """The code, if some directory has it whole."""
        for directory in self.directories:
            with suppress(OSError):
                stored = (directory / self._name).read_bytes()
                if stored[8:] and stored[:8] == _checksum(stored[8:]).encode():
                    return stored[8:]
        return None

    def writable_directory(self) -> Path | None:
        for directory in self.directories:
            with suppress(OSError):
                directory.mkdir(parents=True, exist_ok=True)
                with tempfile.TemporaryFile(dir=directory), (directory / f"{self._family}.lock").open("a"):
                    return directory
        return None

    @contextmanager
    def locked(self, directory: Path) -> Iterator[None]:
        """One process compiles while the others wait. Where files cannot be locked, each compiles."""
        with (directory / f"{self._family}.lock").open("a") as lock:
            if sys.platform != "win32":
                import fcntl

                with suppress(OSError):
                    fcntl.flock(lock, fcntl.LOCK_EX)
            yield

    def write(self, directory: Path, code: bytes) -> None:
        """Store the code in place of that of earlier sources."""
        partial = directory / f"{self._family}.{os.getpid()}.partial"
        try:
            partial.write_bytes(_checksum(code).encode() + code)
            partial.replace(directory / self._name)
        finally:
            partial.unlink(missing_ok=True)
        for path in directory.glob(f"{self._family}-*.o"):
            if path.name != self._name:
                with suppress(OSError):
                    path.unlink()


def _user_cache() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or os.path.expanduser("~"))
    if sys.platform == "darwin":
        return Path(os.path.expanduser("~/Library/Caches"))
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
