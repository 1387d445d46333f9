"""Runs backends, checks what they claim, and falls back from one to the next."""

import logging
import math
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from popsdp.blas import usual_blas_threads
from popsdp.errors import BackendError, OptionError, PopsdpError, TooLargeError
from popsdp.plugins.backend import Backend, SolverSettings
from popsdp.plugins.choice import backends_to_try, require_backend, smaller_form
from popsdp.plugins.registry import AUTO
from popsdp.plugins.workspace import Kept, Workspace
from popsdp.sdp import SDP, SDPSolution, SDPStatus
from popsdp.sdp.constant import solve_constant
from popsdp.sdp.status import check_status

_USABLE_ERROR = 1e-4
# A second opinion is worth this many times the estimate of the first, and always this many seconds.
_PATIENCE_FACTOR = 10.0
_PATIENCE_SECONDS = 5.0

_log = logging.getLogger(__name__)


class _Attempt(NamedTuple):
    solution: SDPSolution
    error: float


def solve_sdp(
    sdp: SDP,
    backend: str = AUTO,
    *,
    tolerance: float = 1e-8,
    time_limit: float | None = None,
    threads: int | None = None,
    verbose: bool = False,
    backend_options: Mapping[str, Any] | None = None,
) -> SDPSolution:
    """Solve a bare SDP. The status is checked against residuals computed apart from the solver.

    ``"auto"`` runs the backend that expects to be quickest, and the next if that one fails;
    `SDPSolution.backend` says whose answer is returned. ``backend_options`` are the named solver's own.
    """
    if not isinstance(sdp, SDP):
        raise OptionError(f"solve_sdp takes an SDP, not a {type(sdp).__name__}; see read_sdp and relax")
    options = {} if backend_options is None else backend_options
    return run_backend(sdp, backend, SolverSettings(tolerance, time_limit, threads, verbose, options))


def run_backend(
    sdp: SDP,
    backend: str,
    settings: SolverSettings,
    workspace: Workspace | None = None,
    start: SDPSolution | None = None,
) -> SDPSolution:
    """`solve_sdp` with its settings in one value. Unless the status is LIMIT, the clock decided nothing.

    A ``workspace`` saves what depends on the pattern alone, and changes no answer. ``start`` is a hint for
    the first backend; it is dropped if its pattern is another, or if the SDP is solved in a smaller form.
    """
    began = time.monotonic()
    deadline = began + (math.inf if settings.time_limit is None else settings.time_limit)
    if backend == AUTO and settings.options:
        raise OptionError("backend_options belong to one solver: name the backend too")
    require_backend(backend)
    if start is not None and not start.sdp._pattern.matches(sdp._pattern):
        start = None
    workspace = workspace or Workspace()
    if backend == AUTO and (smaller := smaller_form(sdp, workspace)):
        answer = _best_answer(smaller.sdp, backend, settings, deadline, workspace, None)
        solution = check_status(smaller.restore(answer), settings.tolerance)[0]
    elif len(sdp.c):
        solution = _best_answer(sdp, backend, settings, deadline, workspace, start)
    else:
        solution = replace(solve_constant(sdp), backend="none" if backend == AUTO else backend)
    return solution._labelled(solution.backend, time.monotonic() - began)


def _best_answer(
    sdp: SDP,
    name: str,
    settings: SolverSettings,
    deadline: float,
    workspace: Workspace,
    start: SDPSolution | None,
) -> SDPSolution:
    attempts: list[_Attempt] = []
    failures: list[PopsdpError] = []
    ranked, kept = backends_to_try(sdp, name, workspace), workspace.kept_for(sdp)
    patience = max(_PATIENCE_SECONDS, _PATIENCE_FACTOR * (ranked[0][1].seconds if ranked[0][1] else 0.0))
    for backend, estimate in ranked:
        if (estimate and estimate.seconds > patience) or (attempts and backend.low_accuracy):
            continue
        if settings.time_limit is not None:
            settings = replace(settings, time_limit=max(deadline - time.monotonic(), 0.0))
        try:
            attempts.append(_attempt(backend, sdp, settings, kept, None if attempts or failures else start))
        except (BackendError, TooLargeError) as failure:
            _log.info("backend %s failed: %s", backend.name, failure)
            failures.append(failure)
            continue
        solution, error = attempts[-1]
        _log.info("backend %s: %s, error %.1e", backend.name, solution.status, error)
        if solution.status is not SDPStatus.INACCURATE or error <= _USABLE_ERROR:
            break
    if not attempts:
        raise failures[0] if len(failures) == 1 else BackendError("; ".join(map(str, failures)))
    unsettled = (SDPStatus.INACCURATE, SDPStatus.LIMIT)
    best = min(attempts, key=lambda attempt: (attempt.solution.status in unsettled, attempt.error)).solution
    # With more time the second opinion might have won, and the status must say so.
    return replace(best, status=SDPStatus.LIMIT) if attempts[-1].solution.status is SDPStatus.LIMIT else best


def _attempt(
    backend: Backend, sdp: SDP, settings: SolverSettings, kept: Kept, start: SDPSolution | None
) -> _Attempt:
    try:
        solution = _call(backend, sdp, settings, kept, start)
    except (PopsdpError, KeyboardInterrupt):
        raise
    except MemoryError as error:
        raise TooLargeError(f"backend {backend.name} ran out of memory") from error
    except BaseException as error:  # a Rust panic and sys.exit() are not Exceptions
        cause = " ".join(str(error).split())
        raise BackendError(f"backend {backend.name} failed: {type(error).__name__}: {cause}") from error
    if not isinstance(solution, SDPSolution) or solution.sdp is not sdp:
        raise BackendError(f"backend {backend.name} did not return an SDPSolution of the SDP it was given")
    solution = solution._labelled(backend.name, solution.seconds)
    if solution.status is SDPStatus.LIMIT and not solution.y.any():
        return _Attempt(solution, math.inf)
    return _Attempt(*check_status(solution, settings.tolerance))


def _call(
    backend: Backend, sdp: SDP, settings: SolverSettings, kept: Kept, start: SDPSolution | None
) -> SDPSolution:
    if settings.time_limit == 0 or (settings.stop is not None and settings.stop()):
        return SDPSolution.zeros(sdp, SDPStatus.LIMIT)
    solver = kept.solver(backend, sdp)
    try:
        with usual_blas_threads():
            return backend.solve(sdp, settings) if solver is None else solver.solve(sdp, settings, start)
    except BaseException:
        kept.drop_solver(backend)
        raise
