"""One solve from start to end: analyse, check the memory, iterate, report."""

import sys
import time

import numpy as np

from popsdp.plugins import Iteration, SolverSettings
from popsdp.sdp import SDP, SDPSolution, SDPStatus
from popsdp_backends.chordal.augmented import AugmentedLayout, AugmentedSystem
from popsdp_backends.chordal.cones import Cone
from popsdp_backends.chordal.conic import ConicProgram, Errors
from popsdp_backends.chordal.elements import Elements
from popsdp_backends.chordal.forecast import cone_seconds, peak_bytes, require_memory
from popsdp_backends.chordal.iteration import InteriorPoint, Outcome
from popsdp_backends.chordal.native.library import load
from popsdp_backends.chordal.newton import NewtonSystem
from popsdp_backends.chordal.options import Options
from popsdp_backends.chordal.step import Stepper
from popsdp_backends.chordal.symbolic import analyse
from popsdp_backends.chordal.vectors import Arithmetic
from popsdp_backends.chordal.workers import OutOfTimeError, Workers, working
from popsdp_backends.limits import Limits
from popsdp_backends.native import usable_threads

_HEADING = "iter        objective            bound      gap      sos   moment   step  seconds"
_LINE = "{:4d} {:16.9e} {:16.9e} {:8.1e} {:8.1e} {:8.1e} {:6.3f} {:8.3f}"


class Solve:
    """``layout`` is that of an earlier solve of the same pattern, or None until `run` has found it."""

    def __init__(
        self,
        sdp: SDP,
        settings: SolverSettings,
        options: Options,
        limits: Limits,
        layout: AugmentedLayout | None,
    ) -> None:
        self._sdp, self._settings, self._options, self._limits = sdp, settings, options, limits
        self.layout = layout
        self._running: tuple[ConicProgram, InteriorPoint] | None = None

    def run(self, start: SDPSolution | None) -> SDPSolution:
        try:
            with working(usable_threads(self._settings), self._limits) as workers:
                load(workers.check_limits)
                self.layout = self.layout or _analyse(self._sdp, workers)
                if start is not None and start.status is SDPStatus.OPTIMAL:
                    solution = self._iterate(self.layout, workers, start)
                    if solution.status is not SDPStatus.INACCURATE:
                        return solution
                return self._iterate(self.layout, workers, None)
        except OutOfTimeError:
            return self.so_far()

    def so_far(self) -> SDPSolution:
        """The best iterate. Another thread may ask while `run` is busy."""
        if self._running is None:
            return SDPSolution.zeros(self._sdp, SDPStatus.LIMIT)
        program, method = self._running
        return _solution(program, method.interrupted(), time.monotonic() - self._limits.started, {})

    def _iterate(self, layout: AugmentedLayout, workers: Workers, start: SDPSolution | None) -> SDPSolution:
        sdp = self._sdp
        workers.check_limits()
        program = ConicProgram(sdp, Arithmetic(workers))
        cone = Cone(sdp.block_sizes.astype(np.int64), len(sdp.h), workers)
        workers.check_limits()
        system = AugmentedSystem(sdp, layout, cone, workers)
        entries, flops = int(layout.analysis.supernodes.offset[-1]), system.factor.flops
        self._log(f"chordal: {sdp}\nfactor: {entries} entries, {flops:.2g} flops\n{_HEADING}")
        newton = NewtonSystem(program, cone, system)
        stepper = Stepper(program, cone, newton, self._options, _correctors(sdp, entries, system.seconds))
        point = program.start(cone.identity)
        if start is not None:
            near = program.start_near(start, point, cone.degree)
            point = near if cone.rescale(near.s, near.z) else point
        method = InteriorPoint(program, cone, newton, stepper, point)
        self._running = program, method
        outcome = method.run(self._options, self._report)
        self._log(f"{outcome.status}: bound {outcome.errors.bound:.12g}, error {outcome.errors.worst:.1e}")
        info = {"factor_entries": entries, "factor_flops": flops, "refinements": newton.refinements}
        return _solution(program, outcome, time.monotonic() - self._limits.started, info)

    def _log(self, line: str) -> None:
        if self._settings.verbose:
            print(line, file=sys.stderr, flush=True)

    def _report(self, number: int, errors: Errors, step: float) -> None:
        figures = (errors.gap / errors.size, errors.sos_error, errors.moment_error)
        seconds = time.monotonic() - self._limits.started
        self._log(_LINE.format(number, errors.objective, errors.bound, *figures, step, seconds))
        if self._settings.progress:
            self._settings.progress(Iteration(number, errors.objective, errors.worst))


def _analyse(sdp: SDP, workers: Workers) -> AugmentedLayout:
    workers.check_limits()
    elements = Elements.of(sdp)
    widest = float(np.diff(elements.blocks.indptr).max(initial=0))
    require_memory(peak_bytes(sdp, elements, widest**2 / 2))
    workers.check_limits()
    analysis = analyse(elements)
    require_memory(peak_bytes(sdp, elements, int(analysis.branches[-1].offset[-1])))
    workers.check_limits()
    return AugmentedLayout(sdp, elements, analysis)


def _correctors(sdp: SDP, factor_entries: int, factorizing_seconds: float) -> int:
    """Two save a fifth of the iterations, which repays them. A third pays only if factorizing dominates."""
    seconds = 2e-4 + 1.5e-9 * factor_entries + cone_seconds(sdp) / 4 + 3e-8 * float(sdp.packed_offsets[-1])
    return 3 if factorizing_seconds > 18 * seconds else 2


def _solution(program: ConicProgram, outcome: Outcome, seconds: float, info: dict[str, float]) -> SDPSolution:
    """A ray is scaled to gain 1, and its other side is zero."""
    sdp, point = program.sdp, outcome.point
    y, z, v = point.y, point.z, point.v
    if outcome.status is SDPStatus.INFEASIBLE:
        gain = sdp.f @ v - program.b @ z
        y, z, v = np.zeros_like(y), z / gain, v / gain
    elif outcome.status is SDPStatus.UNBOUNDED:
        y, z, v = y / -(sdp.c @ y), np.zeros_like(z), np.zeros_like(v)
    gram, u = program.split(z)
    return SDPSolution(sdp, outcome.status, y, gram, u, v, "chordal", outcome.iterations, seconds, info)
