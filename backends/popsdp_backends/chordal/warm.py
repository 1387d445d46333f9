"""``python -m popsdp_backends.chordal.warm`` compiles the kernels into their cache."""

import os
import sys
from pathlib import Path

from popsdp_backends.chordal import solver  # noqa: F401  (imports every kernel)
from popsdp_backends.chordal.native.library import kernel_cache


def compiled() -> bytes:
    from popsdp_backends.chordal.native.compiler import object_code

    return object_code()


def build(directory: str) -> None:
    """Compile into this directory, unless another process has just done so."""
    cache, place = kernel_cache(), Path(directory)
    cache.directories = [place]
    with cache.locked(place):
        if cache.read() is None:
            # Numba must compile, and for the processor that the cache is named after.
            for name in [name for name in os.environ if name.startswith("NUMBA_")]:
                del os.environ[name]
            cache.write(place, compiled())


def main() -> None:
    cache = kernel_cache()
    if cache.read() is None:
        if (directory := cache.writable_directory()) is None:
            sys.exit(f"cannot write to {' or '.join(map(str, cache.directories))}; set NUMBA_CACHE_DIR")
        build(str(directory))


if __name__ == "__main__":
    main()
