"""From an instance and a choice of options to a node."""

from popsdp.arrays import Floats
from popsdp.options import Options
from popsdp.plugins.choice import forecast
from popsdp.plugins.workspace import Workspace
from popsdp.presolve.box import Box
from popsdp.relaxation.compiled import Compiled
from popsdp.relaxation.compiler import Focus, compile_relaxation
from popsdp.relaxation.preparation import prepare
from popsdp.relaxation.raised import Raised
from popsdp.relaxation.settings import RELAXATION
from popsdp.relaxation.size import SizeLimit
from popsdp.search.instance import Instance
from popsdp.search.node import Node
from popsdp.sparsity.sets import Sets


def build(
    instance: Instance,
    box: Box,
    near: Floats | None,
    options: Options,
    limit: SizeLimit,
    focus: Focus = None,
    *,
    may_strengthen: bool = False,
) -> Compiled:
    given = None
    if options.cliques is not None:
        cliques, lifting = (
            [list(map(instance.model.index_of, c)) for c in options.cliques],
            instance.problem.lifting,
        )
        given = Sets.from_lists(cliques if lifting is None else list(map(lifting.closure, cliques)))
    raised = focus if isinstance(focus, Raised) else None
    prepared = prepare(
        instance.problem, box, given, near, options, limit, raised, may_strengthen=may_strengthen
    )
    return compile_relaxation(prepared, options, limit, instance.frame.unit, focus)


def node_of(
    instance: Instance, compiled: Compiled, description: str, workspace: Workspace | None = None
) -> Node:
    workspace = workspace or Workspace()
    estimate = forecast(compiled.sdp, instance.options.backend, workspace)
    work = (
        len(compiled.sdp.entries.value) / RELAXATION.entries_per_work
        if estimate is None
        else estimate.seconds
    )
    return Node(instance, compiled, description, work, workspace=workspace)
