"""SDPA, through sdpa-python: an interior-point solver that factors a sparse Schur complement."""

import time
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse

from popsdp.arrays import Floats, Ints, offsets_of, owners_of
from popsdp.errors import BackendError, OptionError
from popsdp.machine import available_cores
from popsdp.plugins import Backend, Estimate, SolverSettings, hookimpl
from popsdp.sdp import SDP, SDPSolution, SDPStatus, infer_status, join_equalities, residuals, split_equalities
from popsdp.sdp.triangles import packed_pairs
from popsdp_backends.child_process import solve_in_child
from popsdp_backends.limits import Limits
from popsdp_backends.native import missing_library, refuse_unknown
from popsdp_backends.workload import workload

# The parameters of SDPA itself, with their types. Those of sdpa-python's conversions do not apply.
_OPTIONS: dict[str, type] = {
    **dict.fromkeys(("maxIteration", "numThreads"), int),
    **dict.fromkeys(("epsilonStar", "epsilonDash", "lambdaStar", "omegaStar"), float),
    **dict.fromkeys(("lowerBound", "upperBound", "betaStar", "betaBar", "gammaStar"), float),
    **dict.fromkeys(("print", "sdpaResult", "xPrint", "yPrint", "sPrint", "infPrint"), str),
}
_ACCEPTED = {int: Integral, float: Real, str: str}
_USABLE_ERROR = 1e-5
# SDPA gives up at an absolute gap of 1e-6. Magnifying both sides moves that to 1e-10, and changes no step
# once the options that have a unit are magnified too, by these powers.
_MAGNIFICATION = 100.0
_UNITS = {"lambdaStar": 1, "epsilonDash": 1, "lowerBound": 2, "upperBound": 2}


class SDPABackend(Backend):
    name = "sdpa"

    def unavailable_reason(self) -> str | None:
        return missing_library("sdpap", "sdpa")

    def estimate(self, sdp: SDP) -> Estimate:
        """Start-up, a toll for each block, dense block algebra, and the Schur complement."""
        from popsdp_backends.chordal.fill import fill_of

        work = workload(sdp)
        n, rows = work.orders, work.rows + len(sdp.f)
        seconds = 0.3 + 1.4e-3 * len(n) + 1.6e-4 * rows + 6e-6 * (n @ n) + 3e-9 * (n**3).sum()
        seconds += 6e-8 * work.schur_flops + 2.5e-6 * work.factor_entries + 1e-9 * fill_of(sdp).flops
        memory = 1e4 * (len(n) + rows) + 200 * (n @ n) + 40 * work.factor_entries + 150 * work.entries.sum()
        return Estimate(float(seconds), float(memory))

    def solve(self, sdp: SDP, settings: SolverSettings) -> SDPSolution:
        # SDPA exits the process on some errors, holds the GIL, and has no time limit.
        return solve_in_child("SDPA", solve_here, sdp, replace(settings, options=_typed(settings.options)))


def _typed(options: Mapping[str, Any]) -> dict[str, Any]:
    """SDPA misreads a value of the wrong Python type, such as an int for a float."""
    refuse_unknown("SDPA", options, _OPTIONS)
    for name, value in options.items():
        if isinstance(value, bool) or not isinstance(value, _ACCEPTED[_OPTIONS[name]]):
            raise OptionError(
                f"SDPA's option {name} takes a value of type {_OPTIONS[name].__name__}, not {value!r}"
            )
    return {name: _OPTIONS[name](value) for name, value in options.items()}


class StandardForm:
    """The SOS side as min c'x subject to A x = b, with x the multipliers and then each block in full."""

    def __init__(self, sdp: SDP) -> None:
        self.sdp, self.split = sdp, split_equalities(sdp)
        sizes, rows = sdp.block_sizes, len(self.split.h)
        starts = rows + offsets_of(sizes * sizes)
        block = owners_of(np.diff(sdp.packed_offsets))
        row, column = packed_pairs(sizes)
        # SDPA reads the upper triangle and mirrors it.
        self._places: Ints = np.concatenate([np.arange(rows), starts[block] + row * sizes[block] + column])
        linear, constant = sdp.packed()
        stacked = sparse.vstack([self.split.G, linear], format="csr").tocoo()
        shape = (len(sdp.c), int(starts[-1]))
        self.A = sparse.csr_matrix((-stacked.data, (stacked.col, self._places[stacked.row])), shape=shape)
        self.b = sparse.csc_matrix(-_MAGNIFICATION * sdp.c[:, None])
        cost = np.zeros((shape[1], 1))
        cost[self._places, 0] = np.concatenate([self.split.h, constant])
        self.c = sparse.csc_matrix(_MAGNIFICATION * cost)

    def solution(self, x: Floats, y: Floats) -> SDPSolution:
        u, gram = np.split(x[self._places] / _MAGNIFICATION, [len(self.split.h)])
        paired = SDPSolution(self.split, SDPStatus.INACCURATE, y / _MAGNIFICATION, gram, u, np.zeros(0))
        return join_equalities(paired, self.sdp)


def solve_here(sdp: SDP, settings: SolverSettings) -> SDPSolution:
    """Solve in this process, which may not survive it."""
    limits = Limits(settings)
    import sdpap
    from sdpap.sdpacall.sdpacall import solve_sdpa

    form = StandardForm(sdp)
    cone = sdpap.SymCone(l=len(form.split.h), s=tuple(sdp.block_sizes.tolist()))
    common = {
        "print": "display" if settings.verbose else "no",
        "numThreads": _threads(sdp, settings),
        "epsilonStar": settings.tolerance,
        "epsilonDash": max(settings.tolerance, 1e-7),
        # The defaults of 1e5 would call any larger optimum unbounded.
        "lowerBound": -1e30,
        "upperBound": 1e30,
    }
    found: list[tuple[float, SDPSolution]] = []
    seconds, is_late = 0.0, False
    for start in _starts(form)[: 1 if settings.options else None]:
        # A run that passed the limit would be killed, and the earlier ones lost with it.
        if is_late := bool(seconds) and limits.are_reached(2 * seconds):
            break
        began = time.monotonic()
        native = {**sdpap.param(), **common, **start, **settings.options}
        native |= {name: native[name] * _MAGNIFICATION**power for name, power in _UNITS.items()}
        x, y, _, report = solve_sdpa(form.A, form.b, form.c, cone, native)
        x, y = x.toarray().ravel(), y.toarray().ravel()
        if np.isfinite(x).all() and np.isfinite(y).all():
            info = {"status": report["phasevalue"], "seconds": report["sdpaTime"]}
            # SDPA's own verdicts, such as pdFEAS and pdINF, can each mean several things.
            solution = infer_status(replace(form.solution(x, y), iterations=report["iteration"], info=info))
            found.append((residuals(solution).worst, solution))
        seconds = time.monotonic() - began
        if found and found[-1][0] <= _USABLE_ERROR:
            break
    if not found and not is_late:
        raise BackendError(f"SDPA ended in phase {report['phasevalue']} with no finite iterate")
    best = min(found, key=lambda pair: pair[0])[1] if found else SDPSolution.zeros(sdp, SDPStatus.LIMIT)
    return replace(best, status=SDPStatus.LIMIT) if is_late else best


def _threads(sdp: SDP, settings: SolverSettings) -> int:
    """For the Schur complement. On small blocks several threads are slower than one."""
    if workload(sdp).schur_flops <= 1e7 * len(sdp.block_sizes):
        return 1
    return settings.threads or available_cores()


def _starts(form: StandardForm) -> list[dict[str, float]]:
    """The parameters to try in turn. SDPA starts at lambdaStar times the identity.

    It finds only solutions that are not much larger, and a large start carries an infeasible problem further
    along its ray. But the multipliers of paired inequalities grow with it, until the factorization fails.
    """
    largest = np.abs(np.concatenate([form.b.data, form.c.data])).max(initial=0.0) / _MAGNIFICATION
    size = max(100.0, 10 * float(largest))
    usual, small = {"lambdaStar": size}, {"lambdaStar": size / 100, "omegaStar": 1e8}
    large = [{"lambdaStar": factor * size, "betaBar": 0.3, "gammaStar": 0.8} for factor in (1e2, 1e6)]
    return [small, usual, *large] if len(form.sdp.f) else [usual, *large]


@hookimpl
def popsdp_backends() -> list[Backend]:
    return [SDPABackend()]
