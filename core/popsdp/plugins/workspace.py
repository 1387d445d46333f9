"""What is kept from one solve for the next SDP of the same pattern."""

import logging
from dataclasses import dataclass, field

from popsdp.plugins.backend import Backend, Estimate, PreparedSolver
from popsdp.sdp import SDP
from popsdp.sdp.elimination import Eliminated
from popsdp.sdp.pattern import Pattern

_PATTERNS = 4  # a search alternates between a few relaxations, and each may hold a large symbolic factor

_log = logging.getLogger(__name__)


@dataclass
class Kept:
    """For one pattern. Backends are told apart by `id`, and held so that it stays theirs."""

    pattern: Pattern
    is_exchanged: bool | None = None
    eliminated: tuple[SDP, Eliminated | None] | None = None
    """Pivots depend on values too, so this serves only the very SDP that it names."""
    _estimates: dict[int, tuple[Backend, Estimate | None]] = field(default_factory=dict)
    _solvers: dict[int, tuple[Backend, PreparedSolver | None]] = field(default_factory=dict)

    def estimate(self, backend: Backend, sdp: SDP) -> Estimate | None:
        if id(backend) not in self._estimates:
            self._estimates[id(backend)] = backend, _estimate(backend, sdp)
        return self._estimates[id(backend)][1]

    def solver(self, backend: Backend, sdp: SDP) -> PreparedSolver | None:
        if id(backend) not in self._solvers:
            self._solvers[id(backend)] = backend, _prepare(backend, sdp)
        return self._solvers[id(backend)][1]

    def drop_solver(self, backend: Backend) -> None:
        """After a solve that raised, the solver's state is unknown."""
        self._solvers.pop(id(backend), None)


class Workspace:
    """A cache of the last few patterns, for one thread at a time. It never changes an answer."""

    def __init__(self) -> None:
        self._kept: list[Kept] = []

    def __reduce__(self) -> tuple[type["Workspace"], tuple[()]]:
        """Native solvers cannot be pickled, so another process gets an empty one."""
        return Workspace, ()

    def kept_for(self, sdp: SDP) -> Kept:
        found = next((kept for kept in self._kept if kept.pattern.matches(sdp._pattern)), None)
        if found is None:
            found = Kept(sdp._pattern)
        self._kept = [found, *(kept for kept in self._kept if kept is not found)][:_PATTERNS]
        return found


def _offers_prepare(backend: Backend) -> bool:
    """False where ``solve`` overrides the one that ``prepare`` was written for, and would be bypassed."""
    for owner in (backend, *type(backend).__mro__):
        if defined := {"prepare", "solve"} & getattr(owner, "__dict__", {}).keys():
            return "prepare" in defined
    return False


def _prepare(backend: Backend, sdp: SDP) -> PreparedSolver | None:
    """A plugin older than the hook may have a method of that name which does something else."""
    try:
        solver = backend.prepare(sdp) if _offers_prepare(backend) else None
    except (Exception, SystemExit):
        _log.info("backend %s failed to prepare", backend.name, exc_info=True)
        return None
    return solver if isinstance(solver, PreparedSolver) else None


def _estimate(backend: Backend, sdp: SDP) -> Estimate | None:
    if not len(sdp.c):
        return Estimate(0.0, 0.0)
    try:
        estimate = backend.estimate(sdp)
        if estimate is None or (estimate.seconds >= 0 and estimate.memory >= 0):
            return estimate
        _log.warning("backend %s is left out: it gave the meaningless %r", backend.name, estimate)
    except (Exception, SystemExit) as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        _log.warning("backend %s is left out: its estimate failed with %s", backend.name, cause)
    return None
