"""Clarabel, an interior-point solver for the cone form."""

import math
import os
import time
from collections.abc import Callable, Generator
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from popsdp.blas import blas_threads
from popsdp.errors import OptionError
from popsdp.plugins import Backend, Estimate, Iteration, PreparedSolver, SolverSettings, hookimpl
from popsdp.sdp import SDP, SDPSolution, SDPStatus, Triangle
from popsdp_backends.child_process import solve_in_child
from popsdp_backends.cone_form import ConeForm
from popsdp_backends.decomposition import decomposed_orders
from popsdp_backends.limits import Limits, supervised
from popsdp_backends.native import refuse_unknown, usable_threads
from popsdp_backends.panics import panics_as_errors, without_panic_reports
from popsdp_backends.workload import workload

TRIANGLE = Triangle("upper", math.sqrt(2))

# The core checks every claim, so the "almost" statuses are put forward as claims too.
_STATUSES = {
    "Solved": SDPStatus.OPTIMAL,
    "PrimalInfeasible": SDPStatus.INFEASIBLE,
    "DualInfeasible": SDPStatus.UNBOUNDED,
    "MaxTime": SDPStatus.LIMIT,
}
_TOLERANCES = {"tol_gap_abs", "tol_gap_rel", "tol_feas"}
_IN_THREAD_SECONDS = 0.05  # a shorter solve is over before anyone could want it back
_IN_CHILD_SECONDS = 4.0
_OVERLAP = 1.7  # the cliques of one block share entries, which adds fill; fitted to SDPLIB
_NEAR_OPTIMAL = 1e-6
_STALL_STEPS = 8
_INFINITE_BOUND = 1e20  # Clarabel's set-up drops or caps such a row, and its update does not


class ClarabelBackend(Backend):
    name = "clarabel"

    def estimate(self, sdp: SDP) -> Estimate:
        """Each block puts a dense t by t matrix, t = n(n+1)/2, into a system that is factored each step."""
        from popsdp_backends.chordal.fill import fill_of

        work = workload(sdp)
        orders = decomposed_orders(sdp)
        t = work.triangles if orders is None else _OVERLAP * orders * (orders + 1) / 2
        rows, entries = t.sum() + work.rows, work.entries.sum()
        border = np.minimum(work.variables, work.triangles)  # the fill that a block's variables add
        seconds = 3e-3 + 3e-5 * rows + 2e-5 * entries + 6e-7 * (t @ t) + 2e-10 * (t**3).sum()
        memory = 55 * (t @ t + border @ border) + 500 * (rows + entries) + 200 * work.triangles.sum()
        flops = (border**3).sum()
        if orders is None:
            # Blocks that share variables in cycles fill the factor between them too.
            flops = max(flops, min(fill_of(sdp).flops, rows**3 / 3))
        return Estimate(float(seconds + 3e-9 * flops), float(memory))

    def prepare(self, sdp: SDP) -> PreparedSolver:
        return _Prepared(sdp, self.estimate(sdp).seconds)

    def solve(self, sdp: SDP, settings: SolverSettings) -> SDPSolution:
        return _Prepared(sdp, self.estimate(sdp).seconds).solve(sdp, settings)


def solve_here(sdp: SDP, settings: SolverSettings) -> SDPSolution:
    """Solve in this thread."""
    return _Prepared(sdp, 0.0).solve_here(sdp, settings, Limits(settings))


class _SetUp(NamedTuple):
    """A native solver, and the matrix entries and settings that it was made for."""

    solver: Any
    key: tuple[object, ...]


class _Prepared(PreparedSolver):
    """Clarabel has no warm start. Its data update keeps the first matrix's equilibration, which would make an
    answer depend on what was solved before, so it is used only while the matrix stays the same.
    """

    def __init__(self, sdp: SDP, seconds: float) -> None:
        self._sdp, self._seconds = sdp, seconds
        self._idle: _SetUp | None = None

    def solve(self, sdp: SDP, settings: SolverSettings, start: SDPSolution | None = None) -> SDPSolution:
        # Clarabel can be stopped only between iterations, and aborts when it cannot allocate. Its log
        # goes to standard output, which only a child can redirect without touching the caller's.
        if settings.verbose or self._seconds > _IN_CHILD_SECONDS:
            return solve_in_child("Clarabel", solve_here, sdp, settings, can_stop=True)
        limits = Limits(settings)
        with without_panic_reports():
            if self._seconds <= _IN_THREAD_SECONDS:
                return self.solve_here(sdp, settings, limits)
            with blas_threads(usable_threads(settings)):
                solution = supervised(lambda: self.solve_here(sdp, settings, limits), limits)
        return solution or SDPSolution.zeros(sdp, SDPStatus.LIMIT)

    def solve_here(self, sdp: SDP, settings: SolverSettings, limits: Limits) -> SDPSolution:
        monitor = _Monitor(sdp, settings, limits)
        threads = usable_threads(settings)
        with panics_as_errors("Clarabel"), blas_threads(threads):
            set_up = self._set_up(sdp, settings, threads)
            answer = _run(set_up.solver, monitor)
            if monitor.has_drifted and not monitor.late:
                replayed = _run(self._set_up(sdp, settings, threads).solver, monitor.is_back_at_best)
                answer = answer if monitor.late else replayed
        word = str(answer.status)
        status = _STATUSES.get(word.removeprefix("Almost"), SDPStatus.INACCURATE)
        if monitor.late or word == "CallbackTerminated":
            status = SDPStatus.LIMIT if monitor.late else SDPStatus.OPTIMAL
        info = {"status": word, "seconds": answer.solve_time}
        solution = self._form.solution(sdp, status, answer.x, answer.z, answer.iterations, info)
        # A failed solve may leave NaN in Clarabel's work space.
        if status is SDPStatus.OPTIMAL and set_up.solver.is_data_update_allowed():
            self._idle = set_up
        return solution

    def _set_up(self, sdp: SDP, settings: SolverSettings, threads: int) -> _SetUp:
        matrix, cost, right_side = self._form.matrix(sdp), sdp.c.tolist(), self._form.right_side(sdp).tolist()
        chosen = _choose_settings(sdp, settings, threads, self._decomposes)
        key = (matrix.data.tobytes(), chosen)
        is_finite = max(map(abs, right_side)) < _INFINITE_BOUND
        set_up, self._idle = self._idle, None
        if set_up is None or set_up.key != key or not is_finite:
            import clarabel

            native = _native_settings(chosen, settings)
            try:
                solver = clarabel.DefaultSolver(
                    self._quadratic, cost, matrix, right_side, self._cones, native
                )
            except Exception as error:
                if settings.options:
                    raise OptionError(f"Clarabel refuses its options: {error}") from error
                raise
            set_up = _SetUp(solver, key)
        # An update scales the vectors with other rounding than a set-up does, so a new solver gets one too.
        if is_finite and set_up.solver.is_data_update_allowed():
            set_up.solver.update(q=cost, b=right_side)
        return set_up

    @cached_property
    def _form(self) -> ConeForm:
        return ConeForm(self._sdp, TRIANGLE)

    @cached_property
    def _decomposes(self) -> bool:
        return decomposed_orders(self._sdp) is not None

    @cached_property
    def _quadratic(self) -> sparse.csc_matrix:
        return sparse.csc_matrix((len(self._sdp.c), len(self._sdp.c)))

    @cached_property
    def _cones(self) -> list[Any]:
        import clarabel

        clarabel.force_load_blas_lapack()
        scalars = [clarabel.ZeroConeT(len(self._sdp.f)), clarabel.NonnegativeConeT(len(self._sdp.h))]
        return [*scalars, *map(clarabel.PSDTriangleConeT, self._sdp.block_sizes.tolist())]


def _run(solver: Any, should_end: Callable[[Any], bool]) -> Any:
    """Solve, and raise what the callback raised, which Clarabel would swallow."""
    raised: list[BaseException] = []

    # A signal's exception comes as soon as Python resumes. A function has not entered its `try` by then.
    def callback() -> Generator[bool, Any, None]:
        try:
            info = yield False
            while True:
                info = yield should_end(info)
        except GeneratorExit:
            return
        except BaseException as exception:
            raised.append(exception)
            yield True

    calls = callback()
    next(calls)
    solver.set_termination_callback(calls.send)
    try:
        answer = solver.solve()
    finally:
        solver.unset_termination_callback()
    if raised:
        raise raised[0]
    return answer


class _Monitor:
    """Decides after each iteration whether to end."""

    def __init__(self, sdp: SDP, settings: SolverSettings, limits: Limits) -> None:
        self.constant, self.settings, self.limits = sdp.c0, settings, limits
        self.has_own_tolerances = bool(_TOLERANCES & settings.options.keys())
        self.clock = limits.started
        self.best = self.latest = Iteration(0, math.nan, math.inf)
        self.late = False

    def __call__(self, info: Any) -> bool:
        upper, lower = info.cost_primal + self.constant, info.cost_dual + self.constant
        gap = abs(upper - lower) / max(1.0, abs(upper), abs(lower))
        self.latest = Iteration(info.iterations, upper, max(gap, info.res_primal, info.res_dual))
        if self.latest.error < self.best.error:
            self.best = self.latest
        if self.settings.progress:
            self.settings.progress(self.latest)
        return self.is_finished or self._is_late(info)

    def is_back_at_best(self, info: Any) -> bool:
        return bool(info.iterations >= self.best.number) or self._is_late(info)

    def _is_late(self, info: Any) -> bool:
        """Whether another iteration would pass the limits."""
        previous, self.clock = self.clock, time.monotonic()
        self.late = self.limits.are_reached(self.clock - previous if info.iterations else 0.0)
        return self.late

    @property
    def is_finished(self) -> bool:
        """Converged or stalled. Clarabel's own relative gap knows nothing of the objective constant."""
        if self.has_own_tolerances:
            return False
        stalled = self.best.error < _NEAR_OPTIMAL and self.latest.number >= self.best.number + _STALL_STEPS
        return stalled or (self.constant != 0 and self.latest.error <= self.settings.tolerance)

    @property
    def has_drifted(self) -> bool:
        """Clarabel returns its last iterate. It is deterministic, so a much better one can be had again."""
        return self.best.error < _NEAR_OPTIMAL and not self.latest.error < 30 * self.best.error


@cache
def _first_process() -> int:
    return os.getpid()


def _has_lost_its_threads() -> bool:
    """A forked child inherits Clarabel's thread pool without the threads, and would wait on them for ever."""
    return _first_process() != os.getpid()


def _choose_settings(sdp: SDP, settings: SolverSettings, threads: int, decomposes: bool) -> dict[str, Any]:
    common = {
        "verbose": bool(settings.verbose),
        "max_threads": 1 if _has_lost_its_threads() else threads,
        **dict.fromkeys(_TOLERANCES, settings.tolerance),
        # With Clarabel's 1e-8, the first factorization often fails when there are dense equalities.
        "static_regularization_constant": 1e-7,
        # Decomposition can cost accuracy, so it is kept for the blocks that need it.
        "chordal_decomposition_enable": decomposes,
    }
    if sdp.c0 and not _TOLERANCES & settings.options.keys():
        common["tol_gap_rel"] = 0.0  # the monitor takes this test over
    return {**common, **settings.options}


def _native_settings(chosen: dict[str, Any], settings: SolverSettings) -> Any:
    import clarabel

    native = clarabel.DefaultSettings()
    if settings.options:
        known = [name for name in dir(native) if name[0] != "_" and not callable(getattr(native, name))]
        refuse_unknown("Clarabel", settings.options, known)
    for name, value in chosen.items():
        try:
            setattr(native, name, value)
        except (TypeError, ValueError, OverflowError) as error:
            raise OptionError(f"Clarabel's option {name} cannot be {value!r}: {error}") from error
    return native


@hookimpl
def popsdp_backends() -> list[Backend]:
    return [ClarabelBackend()]
