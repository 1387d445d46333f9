"""Keeps a solve within its limits, even while it is deep in a kernel."""

from typing import TYPE_CHECKING

from popsdp.blas import blas_threads
from popsdp.plugins import PreparedSolver, SolverSettings
from popsdp.sdp import SDP, SDPSolution
from popsdp_backends.chordal.options import Options
from popsdp_backends.limits import Limits, supervised

if TYPE_CHECKING:
    from popsdp_backends.chordal.augmented import AugmentedLayout


class Prepared(PreparedSolver):
    """The first solve finds the order, the supernodes and the place of every entry, for all of them."""

    def __init__(self) -> None:
        self._layout: AugmentedLayout | None = None

    def solve(self, sdp: SDP, settings: SolverSettings, start: SDPSolution | None = None) -> SDPSolution:
        limits, options = Limits(settings), Options.of(settings)
        from popsdp_backends.chordal.solver import Solve

        solve = Solve(sdp, settings, options, limits, self._layout)

        def work() -> SDPSolution:
            try:
                return solve.run(start)
            finally:
                self._layout = solve.layout

        with blas_threads(1):
            return supervised(work, limits) or solve.so_far()
