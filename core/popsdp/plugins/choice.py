"""Which backend to run: the quickest, by its own estimate, of those that fit in memory."""

import math

from popsdp.errors import BackendUnavailableError, TooLargeError
from popsdp.machine import available_memory
from popsdp.plugins.backend import Backend, Estimate
from popsdp.plugins.registry import AUTO, find, provided, unavailable_reason
from popsdp.plugins.workspace import Workspace
from popsdp.sdp import SDP
from popsdp.sdp.elimination import Eliminated
from popsdp.sdp.exchange import Exchanged

# Equalities are eliminated only from an SDP of this many seconds, and only if that leaves this share of them.
_WORTH_ELIMINATING, _ELIMINATED_SHARE = 0.12, 0.9


def find_backend(name: str) -> Backend:
    """The backend called ``name``, available or not."""
    return find(Backend, name)


def require_backend(name: str) -> None:
    """Raise if no backend called ``name`` can run here. ``"auto"`` passes."""
    if name != AUTO and (reason := unavailable_reason(find_backend(name))):
        raise BackendUnavailableError(f"backend {name} is unavailable: {reason}")


def rank_backends(sdp: SDP, workspace: Workspace | None = None) -> list[tuple[Backend, Estimate]]:
    """The available backends that fit in memory, best first. Low-accuracy ones come last."""
    fitting = [pair for pair in _candidates(sdp, workspace or Workspace()) if _fits(pair[1])]
    return sorted(fitting, key=lambda pair: (pair[0].low_accuracy, pair[1].seconds))


def forecast(sdp: SDP, backend: str, workspace: Workspace | None = None) -> Estimate | None:
    """The estimate of the backend that would run.

    If none fits under ``"auto"``, the seconds are infinite and the memory is the least that any needs.
    """
    workspace = workspace or Workspace()
    if backend != AUTO:
        return workspace.kept_for(sdp).estimate(find_backend(backend), sdp)
    if smaller := smaller_form(sdp, workspace):
        sdp = smaller.sdp
    return _best_estimate(sdp, workspace)


def _best_estimate(sdp: SDP, workspace: Workspace) -> Estimate:
    if ranked := rank_backends(sdp, workspace):
        return ranked[0][1]
    needs = (estimate.memory for _, estimate in _candidates(sdp, workspace))
    return Estimate(math.inf, min(needs, default=math.inf))


def smaller_form(sdp: SDP, workspace: Workspace) -> Exchanged | Eliminated | None:
    """An SDP with the same solutions that ``"auto"`` expects to solve sooner."""
    kept = workspace.kept_for(sdp)
    if kept.is_exchanged is None:
        kept.is_exchanged = Exchanged.is_smaller(sdp)
    if kept.is_exchanged:
        return Exchanged.if_possible(sdp)
    if kept.eliminated is None or kept.eliminated[0] is not sdp:
        kept.eliminated = sdp, _eliminated_if_quicker(sdp, workspace)
    return kept.eliminated[1]


def _eliminated_if_quicker(sdp: SDP, workspace: Workspace) -> Eliminated | None:
    if not Eliminated.may_be_smaller(sdp):
        return None
    seconds = _best_estimate(sdp, workspace).seconds
    if seconds < _WORTH_ELIMINATING or (eliminated := Eliminated.if_possible(sdp)) is None:
        return None
    is_quicker = _best_estimate(eliminated.sdp, workspace).seconds < _ELIMINATED_SHARE * seconds
    return eliminated if is_quicker else None


def backends_to_try(sdp: SDP, name: str, workspace: Workspace) -> list[tuple[Backend, Estimate | None]]:
    """The named backend, or the ranking for ``"auto"``. Raises rather than return none."""
    if name != AUTO:
        backend = find_backend(name)
        estimate = workspace.kept_for(sdp).estimate(backend, sdp)
        if estimate is not None and not _fits(estimate):
            raise _too_large(sdp, backend, estimate, workspace)
        return [(backend, estimate)]
    if ranked := rank_backends(sdp, workspace):
        return list(ranked)
    if candidates := _candidates(sdp, workspace):
        raise _too_large(sdp, *min(candidates, key=lambda pair: pair[1].memory), workspace)
    raise BackendUnavailableError("no backend is available; `popsdp plugins` says why")


def _candidates(sdp: SDP, workspace: Workspace) -> list[tuple[Backend, Estimate]]:
    kept = workspace.kept_for(sdp)
    available = [backend for backend in provided(Backend).values() if unavailable_reason(backend) is None]
    return [(backend, estimate) for backend in available if (estimate := kept.estimate(backend, sdp))]


def _fits(estimate: Estimate) -> bool:
    return estimate.memory <= available_memory()


def _too_large(sdp: SDP, backend: Backend, estimate: Estimate, workspace: Workspace) -> TooLargeError:
    others = " or ".join(other.name for other, _ in rank_backends(sdp, workspace))
    advice = f"try backend {others}" if others else "no other backend fits either"
    size = sdp.summary()
    return TooLargeError(
        f"backend {backend.name} would need about {estimate.memory / 1e9:,.1f} GB for {size['moments']:,} "
        f"moments and blocks of order up to {size['largest_block']:,}, and the limit is "
        f"{available_memory() / 1e9:.1f} GB; {advice}"
    )
