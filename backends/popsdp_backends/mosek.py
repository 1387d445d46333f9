"""MOSEK, through its Fusion API. It gets the SOS side, since it does not dualize an SDP by itself."""

import sys
from collections.abc import Mapping
from functools import cache
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse

from popsdp.arrays import Floats, Ints
from popsdp.errors import BackendError, BackendUnavailableError, OptionError
from popsdp.machine import available_cores
from popsdp.plugins import Backend, Estimate, Iteration, SolverSettings, hookimpl
from popsdp.sdp import SDP, SDPSolution, SDPStatus
from popsdp.sdp.triangles import groups_by_size, upper_pairs
from popsdp_backends.limits import Limits, supervised
from popsdp_backends.native import missing_library
from popsdp_backends.workload import workload

_NO_LICENCE = (
    "MOSEK has no usable licence ({}); put one at ~/mosek/mosek.lic or name it in MOSEKLM_LICENSE_FILE"
)
_TOLERANCES = tuple(f"intpnt{kind}Tol{what}" for kind in ("Co", "") for what in ("RelGap", "Pfeas", "Dfeas"))


class MosekBackend(Backend):
    name = "mosek"

    def unavailable_reason(self) -> str | None:
        return missing_library("mosek", "mosek") or licence_problem()

    def estimate(self, sdp: SDP) -> Estimate:
        """Operation counts of a Schur complement method. The constants have not been measured on MOSEK."""
        from popsdp_backends.chordal.fill import fill_of

        work = workload(sdp)
        n = work.orders
        flops = fill_of(sdp).flops + 10 * work.schur_flops + 50 * (n**3).sum()
        seconds = 0.02 + 5e-4 * len(n) + 2e-5 * work.rows + 20 * flops / 2e10
        memory = 24 * work.factor_entries + 400 * (n**2).sum() + 200 * (work.entries.sum() + work.rows)
        return Estimate(float(seconds), float(memory))

    def solve(self, sdp: SDP, settings: SolverSettings) -> SDPSolution:
        limits = Limits(settings)
        solution = supervised(lambda: _solve(sdp, settings, limits), limits)
        return solution or SDPSolution.zeros(sdp, SDPStatus.LIMIT)


def _solve(sdp: SDP, settings: SolverSettings, limits: Limits) -> SDPSolution:
    """The thread that optimizes also frees the model: freeing it under the optimizer crashes the process."""
    from mosek import fusion

    with fusion.Model("popsdp") as model:
        try:
            side = SOSModel(model, sdp)
            _configure(model, settings, limits)
            if limits.are_reached():
                return SDPSolution.zeros(sdp, SDPStatus.LIMIT)
            monitor = _Monitor(settings, limits)
            model.setDataCallbackHandler(monitor)
            model.solve()
            if monitor.exception is not None:
                raise monitor.exception
            return side.solution(late=limits.are_reached())
        except (fusion.FusionException, fusion.FusionRuntimeException) as error:
            cause = " ".join(str(error).split())
            if "license" in cause.lower() or "flexlm" in cause.lower():
                raise BackendUnavailableError(_NO_LICENCE.format(cause.split(":")[0])) from error
            raise BackendError(f"MOSEK failed: {cause}") from error


@cache
def licence_problem() -> str | None:
    """Why MOSEK would refuse to optimize. Asked once a process, since it may involve a licence server."""
    import mosek

    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error as error:
        return _NO_LICENCE.format(error.errno)
    return None


class SOSModel:
    """Maximize c0 - <F0, X> - h'u + f'v subject to <F_i, X> + (G'u + E'v)_i = c_i, whose dual is y.

    Blocks of one order share one stacked variable, so the model has a few parts however many blocks.
    """

    def __init__(self, model: Any, sdp: SDP) -> None:
        from mosek.fusion import Domain, Expr, ObjectiveSense

        self.model, self.sdp = model, sdp
        self.u = model.variable(len(sdp.h), Domain.greaterThan(0.0))
        self.v = model.variable(len(sdp.f), Domain.unbounded())
        self.stacks: list[tuple[Any, Ints, Ints]] = []
        images = [_product(rows.T, part) for rows, part in ((sdp.G, self.u), (sdp.E, self.v)) if rows.nnz]
        gains = [
            _product(cost[None, :], part) for cost, part in ((-sdp.h, self.u), (sdp.f, self.v)) if cost.any()
        ]
        linear, constant = sdp.packed()
        for size, blocks, positions in groups_by_size(sdp.block_sizes):
            row, column = upper_pairs(size)
            places = (size * size * np.arange(len(blocks))[:, None] + column * size + row).ravel()
            stack = Expr.flatten(variable := model.variable(Domain.inPSDCone(size, len(blocks))))
            # Fusion spreads a coefficient over an entry and its mirror image, so it is doubled.
            weights = np.tile(np.where(row == column, 1.0, 2.0), len(blocks))
            shape = (size * size * len(blocks), len(constant))
            spread = sparse.csr_array((weights, (places, positions.ravel())), shape=shape)
            images.append(_product((spread @ linear).T, stack))
            gains.append(_product(-(spread @ constant)[None, :], stack))
            self.stacks.append((variable, positions.ravel(), places))
        self.rows = model.constraint(Expr.add(images), Domain.equalsTo(sdp.c.copy()))
        model.objective(ObjectiveSense.Maximize, Expr.add([Expr.constTerm([sdp.c0]), *gains]))

    def solution(self, *, late: bool) -> SDPSolution:
        from mosek.fusion import AccSolutionStatus, SolutionStatus, SolutionType

        model, zero = self.model, SDPSolution.zeros(self.sdp, SDPStatus.LIMIT)
        model.selectedSolution(SolutionType.Default)
        model.acceptedSolutionStatus(AccSolutionStatus.Anything)
        sos, moment = model.getPrimalSolutionStatus(), model.getDualSolutionStatus()
        has_sos, has_moment = sos != SolutionStatus.Undefined, moment != SolutionStatus.Undefined
        if sos == SolutionStatus.Certificate:
            status = SDPStatus.INFEASIBLE
        elif moment == SolutionStatus.Certificate:
            status = SDPStatus.UNBOUNDED
        elif late and sos != SolutionStatus.Optimal:
            status = SDPStatus.LIMIT
        elif has_sos or has_moment:
            status = SDPStatus.OPTIMAL  # a stall is often at the optimum; the core checks
        else:
            raise BackendError("MOSEK ended without a solution")
        y, gram, u, v = _values(self.rows.dual()) if has_moment else zero.y, zero.gram, zero.u, zero.v
        if has_sos:
            u, v = (_values(part.level()) if part.getSize() else np.zeros(0) for part in (self.u, self.v))
            for variable, positions, places in self.stacks:
                gram[positions] = _values(variable.level())[places]
        info = {"status": f"{sos}/{moment}", "seconds": model.getSolverDoubleInfo("optimizerTime")}
        iterations = int(model.getSolverIntInfo("intpntIter"))
        return SDPSolution(self.sdp, status, y, gram, u, v, iterations=iterations, info=info)


def _values(array: Any) -> Floats:
    return np.array(array, dtype=np.float64)


def _product(matrix: Any, operand: Any) -> Any:
    from mosek.fusion import Expr, Matrix

    entries = sparse.coo_array(matrix)
    row, column = entries.row.astype(np.int32), entries.col.astype(np.int32)
    return Expr.mul(Matrix.sparse(*map(int, entries.shape), row, column, entries.data), operand)


class _Monitor:
    """MOSEK's data callback. MOSEK swallows exceptions, so one is kept for later."""

    def __init__(self, settings: SolverSettings, limits: Limits) -> None:
        self.progress, self.limits = settings.progress, limits
        self.exception: BaseException | None = None

    def __call__(self, code: Any, doubles: Any, integers: Any, _: Any) -> bool:
        from mosek import callbackcode, dinfitem, iinfitem

        if self.progress and code in (callbackcode.intpnt, callbackcode.conic):
            sos, moment = doubles[dinfitem.intpnt_primal_obj], doubles[dinfitem.intpnt_dual_obj]
            gap = abs(sos - moment) / max(1.0, abs(sos), abs(moment))
            error = max(gap, doubles[dinfitem.intpnt_primal_feas], doubles[dinfitem.intpnt_dual_feas])
            try:
                self.progress(Iteration(int(integers[iinfitem.intpnt_iter]), moment, error))
            except BaseException as exception:
                self.exception = exception
        return self.limits.is_stopped or self.exception is not None


def _configure(model: Any, settings: SolverSettings, limits: Limits) -> None:
    common: dict[str, Any] = {"intpntBasis": "never", "numThreads": settings.threads or available_cores()}
    common |= dict.fromkeys(_TOLERANCES, max(settings.tolerance, 1e-14))
    if settings.time_limit is not None:
        common["optimizerMaxTime"] = limits.remaining
    _set_parameters(model, {**common, **settings.options})
    if settings.verbose:
        model.setLogHandler(sys.stderr)


def _set_parameters(model: Any, parameters: Mapping[str, Any]) -> None:
    """Takes Fusion's names (``intpntMaxIterations``) and the generic ones (``MSK_IPAR_...``)."""
    import mosek
    from mosek import fusion

    for name, value in parameters.items():
        plain = (
            int(value) if isinstance(value, Integral) else float(value) if isinstance(value, Real) else value
        )
        try:
            if name.startswith("MSK_"):
                model.getTask().putparam(name, str(plain))
            else:
                model.setSolverParam(name, plain)
        except (mosek.Error, fusion.FusionException, fusion.FusionRuntimeException, ValueError) as error:
            cause = " ".join(str(error).split())
            raise OptionError(f"MOSEK refuses the option {name}={value!r}: {cause}") from error


@hookimpl
def popsdp_backends() -> list[Backend]:
    return [MosekBackend()]
