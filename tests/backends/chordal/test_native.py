"""How the kernels get compiled, stored, linked and called."""

import os
import subprocess
import sys

import numpy as np
import pytest

from popsdp_backends.chordal import symbolic
from popsdp_backends.chordal.native import library

START = """
import os, sys, popsdp as ps
from popsdp_backends.chordal.native import library
sdp = ps.relax(ps.families.rosenbrock(10), order=2).sdp
"""

# Stands in for the compiler, which would take most of the tests' time. It waits for the file `go`.
BUILDER = """
import sys, time, types, pathlib
sys.path[:] = sys.argv[2:]
def object_code():
    with open("builds", "a") as log:
        print("built", file=log)
    while not pathlib.Path("go").exists():
        time.sleep(0.01)
    return pathlib.Path("code").read_bytes()
sys.modules["popsdp_backends.chordal.native.compiler"] = types.SimpleNamespace(object_code=object_code)
from popsdp_backends.chordal.warm import build
build(sys.argv[1])
"""


@pytest.fixture
def run(tmp_path):
    """Runs a script in a new process whose cache starts empty."""
    library.load()
    (tmp_path / "code").write_bytes(library.kernel_cache().read())
    (tmp_path / "temporary").mkdir()

    def run(script, cache="cache", builder=BUILDER):
        places = {"NUMBA_CACHE_DIR": str(tmp_path / cache), "TMPDIR": str(tmp_path / "temporary")}
        command = [sys.executable, "-c", f"{START}library._BOOT = {builder!r}\n{script}"]
        return subprocess.check_output(command, text=True, cwd=tmp_path, env={**os.environ, **places}).split()

    return run


SOLVE = "print(ps.solve_sdp(sdp, 'chordal').status)"


def test_a_solve_does_not_import_numba():
    library.load()
    script = f"{START}{SOLVE}; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["optimal", "False"]


def test_compiling_outlives_a_solve_that_is_out_of_time_and_is_not_repeated(run, tmp_path):
    hurried = "for _ in range(2): print(ps.solve_sdp(sdp, 'chordal', time_limit=0.3).status)"
    assert run(hurried) == ["limit", "limit"]
    assert run(f"import threading; threading.Timer(0.5, open, ['go', 'w']).start(); {SOLVE}") == ["optimal"]
    if sys.platform != "win32":
        assert (tmp_path / "builds").read_text() == "built\n"


def test_a_damaged_file_is_compiled_again_and_older_ones_are_cleared_away(run, tmp_path):
    (tmp_path / "go").touch()
    run(SOLVE)
    (stored,) = tmp_path.rglob("*.o")
    whole = stored.read_bytes()
    stored.write_bytes(whole[:-100])
    stored.with_stem(stored.stem[:-8] + "0" * 8).write_bytes(whole)
    assert run(SOLVE) == ["optimal"]
    assert stored.read_bytes() == whole
    assert list(tmp_path.rglob("*.o")) == [stored]


def test_without_a_place_for_the_cache_a_temporary_one_serves(run, tmp_path):
    (tmp_path / "go").touch()
    assert run(SOLVE, cache="code/is_a_file") == ["optimal"]
    assert not list((tmp_path / "temporary").iterdir())


def test_a_failure_to_compile_is_named_and_another_backend_takes_over(run):
    script = """
try:
    ps.solve_sdp(sdp, "chordal")
except ps.BackendError as error:
    print(error)
from popsdp.plugins.choice import rank_backends
long = ps.relax(ps.families.broyden_tridiagonal(100), order=2).sdp
print(rank_backends(long)[0][0].name, ps.solve_sdp(long).status)
"""
    printed = " ".join(run(script, builder="raise SystemExit('no compiler')"))
    assert printed == "chordal's kernels could not be compiled: no compiler chordal optimal"


def test_a_kernel_refuses_arguments_that_it_would_misread():
    parents, widths, below = np.array([1, -1]), np.array([1, 1]), np.array([1, 0])
    joined = np.arange(2)
    symbolic._join(parents, widths, below, joined)
    assert joined.tolist() == [1, 1]
    for other in (joined.astype(np.int32), joined.astype(np.float64)):
        with pytest.raises(TypeError, match=r"_join\[3\] must be an array of int64"):
            symbolic._join(parents, widths, below, other)
    with pytest.raises(ValueError, match="contiguous"):
        symbolic._join(parents, widths, below, np.arange(4)[::2])
    with pytest.raises(TypeError, match="must have 4 items"):
        symbolic._join(parents, widths, below)


def test_it_works_beside_the_users_own_numba_code():
    script = f"""{START}
import numba
from popsdp_backends.chordal import symbolic
print(numba.njit(lambda x: 2 * x)(21))
{SOLVE}
try:
    symbolic._join()
except TypeError:
    print("refused")
"""
    library.load()
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == [
        "42",
        "optimal",
        "refused",
    ]


def test_with_no_way_to_start_a_process_it_compiles_in_this_one(run):
    script = f"""
from popsdp_backends.chordal import warm
warm.compiled, sys.executable = lambda: open("code", "rb").read(), "no-such-program"
{SOLVE}
"""
    assert run(script) == ["optimal"]
