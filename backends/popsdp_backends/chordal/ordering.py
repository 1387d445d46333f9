"""A fill-reducing elimination order: approximate minimum fill on the elements' quotient graph.

A variable that is in one element alone causes no fill and goes first. When the elements are the
cliques of a chordal graph there is always one, so the order follows the clique tree and adds no fill.
"""

import math

import numpy as np
from scipy import sparse

from popsdp.arrays import Bools, Ints, owners_of
from popsdp_backends.chordal.elements import supervariables
from popsdp_backends.chordal.forecast import require_memory
from popsdp_backends.chordal.native.language import helper, kernel

_BUCKETS = 1024
_NONE = -1


def elimination_steps(cliques: sparse.csr_array) -> Ints:
    """For each variable the step that eliminates it. The variables of one step form a supernode."""
    merged, graph = supervariables(maximal(cliques))
    weights = np.bincount(merged)
    # Scanning the elements of a variable that most of them share would take quadratic time.
    is_hub = np.bincount(graph.indices, minlength=len(weights)) > max(100, 8 * math.sqrt(graph.shape[0]))
    graph = graph[:, ~is_hub]
    steps = np.full(len(weights), len(weights))
    steps[~is_hub] = _order(graph, weights[~is_hub])
    return np.unique(steps, return_inverse=True)[1][merged]


def maximal(cliques: sparse.csr_array) -> sparse.csr_array:
    """The elements that no other one contains, such as moment matrices beside their localizing ones."""
    cliques = cliques[np.diff(cliques.indptr) > 1]
    elements, variables = cliques.shape
    frequency = np.bincount(cliques.indices, minlength=variables)
    rarest = np.full(elements, np.iinfo(np.int64).max)
    keys = frequency[cliques.indices] * variables + cliques.indices
    np.minimum.at(rarest, owners_of(np.diff(cliques.indptr)), keys)
    kept = np.ones(elements, dtype=bool)
    links, marks = np.full(elements, _NONE), np.full((2, variables), _NONE)
    _drop_contained(*wide(cliques), rarest % variables, links, marks[0], marks[1], kept)
    return cliques[kept]


def wide(matrix: sparse.csr_array) -> tuple[Ints, Ints]:
    """Copies of the offsets and indices, in the one integer type that kernels are compiled for."""
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)


@kernel
def _drop_contained(
    starts: Ints, members: Ints, rarest: Ints, following: Ints, first: Ints, marks: Ints, kept: Bools
) -> None:
    """An element can lie only within those that hold its rarest variable."""
    for element in range(len(kept)):
        following[element], first[rarest[element]] = first[rarest[element]], element
    for outer in range(len(kept)):
        if not kept[outer]:
            continue
        for k in range(starts[outer], starts[outer + 1]):
            marks[members[k]] = outer
        for k in range(starts[outer], starts[outer + 1]):
            inner = first[members[k]]
            while inner != _NONE:
                if inner != outer and kept[inner]:
                    m = starts[inner]
                    while m < starts[inner + 1] and marks[members[m]] == outer:
                        m += 1
                    kept[inner] = m < starts[inner + 1]
                inner = following[inner]


def _order(graph: sparse.csr_array, weights: Ints) -> Ints:
    variables = len(weights)
    room = 4 * graph.nnz + variables
    while True:
        require_memory(16.0 * room)
        starts, members = wide(graph)
        pool = np.concatenate([members, np.empty(room, dtype=np.int64)])
        member_start, member_end, size = (
            np.pad(part, (0, variables)) for part in (starts[:-1], starts[1:], graph @ weights)
        )
        starts, incident = wide(graph.T.tocsr())
        marks, steps = np.full(variables, _NONE), np.full(variables, _NONE)
        before, after = np.arange(variables + _BUCKETS), np.arange(variables + _BUCKETS)
        of_elements = (
            pool,
            graph.nnz,
            member_start,
            member_end,
            size,
            np.zeros_like(size),
            np.zeros_like(size),
        )
        of_variables = (incident, starts[:-1], starts[1:].copy(), marks, steps, before, after)
        if _eliminate(weights, *of_elements, *of_variables):
            return steps
        room *= 4


@helper
def _unlink(before: Ints, after: Ints, node: int) -> None:
    before[after[node]], after[before[node]] = before[node], after[node]


@helper
def _enqueue(before: Ints, after: Ints, variable: int, weight: int, reach: int, largest: int) -> int:
    """File a variable by its fill: the pairs within its reach, less those in its largest element."""
    fill = float(reach - largest) * (reach + largest - 2 * weight) / weight
    head = len(after) - _BUCKETS + int(10 * math.log(1 + fill))
    # Variables that cause no fill take turns, so a chain is eliminated from both ends and has two branches.
    previous = head if fill else before[head]
    before[variable], after[variable] = previous, after[previous]
    before[after[previous]] = after[previous] = variable
    return head


@kernel
def _eliminate(
    weights: Ints,
    pool: Ints,
    used: int,
    member_start: Ints,
    member_end: Ints,
    size: Ints,
    outside: Ints,
    seen: Ints,
    incident: Ints,
    incident_start: Ints,
    incident_end: Ints,
    marks: Ints,
    steps: Ints,
    before: Ints,
    after: Ints,
) -> bool:
    """Fill ``steps``; False if the ``pool`` of element members is too small. A dead element has size 0."""
    variables = len(weights)
    remaining = 0
    for v in range(variables):
        remaining += weights[v]
    for v in range(variables - 1, -1, -1):
        reach = largest = weights[v]
        for k in range(incident_start[v], incident_end[v]):
            reach += size[incident[k]] - weights[v]
            largest = max(largest, size[incident[k]])
        if incident_end[v] - incident_start[v] > 1:
            _enqueue(before, after, v, weights[v], min(reach, remaining), largest)
    # From the outside in, or the variables that each element has to itself would sweep a chain from one end.
    for turn in range(variables):
        v = variables - 1 - turn // 2 if turn % 2 else turn // 2
        if incident_end[v] - incident_start[v] <= 1:
            _enqueue(before, after, v, 1, 0, 0)
    new, head = len(size) - variables, variables
    while remaining > 0:
        while after[head] == head:
            head += 1
        pivot = after[head]
        _unlink(before, after, pivot)
        steps[pivot], marks[pivot] = new + variables - len(size), new
        remaining -= weights[pivot]
        if used + variables > len(pool):
            return False

        # The pivot's elements merge into a new one.
        start, total = used, 0
        for k in range(incident_start[pivot], incident_end[pivot]):
            element = incident[k]
            for m in range(member_start[element], member_end[element]):
                v = pool[m]
                if marks[v] != new and steps[v] == _NONE:
                    marks[v], pool[used] = new, v
                    used, total = used + 1, total + weights[v]
            size[element] = 0

        # How much of each neighbouring element lies outside the new one.
        for m in range(start, used):
            v = pool[m]
            for k in range(incident_start[v], incident_end[v]):
                element = incident[k]
                if seen[element] != new + 1:
                    seen[element], outside[element] = new + 1, size[element]
                outside[element] -= weights[v]

        # Elements within the new one die, and a variable left with no other goes with the pivot.
        shared = 0
        for m in range(start, used):
            v = pool[m]
            _unlink(before, after, v)
            end = incident_start[v]
            for k in range(end, incident_end[v]):
                element = incident[k]
                if size[element] > 0 and outside[element] > 0:
                    incident[end] = element
                    end += 1
                    shared = max(shared, size[element] - outside[element])
            incident_end[v] = end
            if end == incident_start[v]:
                steps[v] = steps[pivot]
                total, remaining = total - weights[v], remaining - weights[v]

        # If another element holds all that is left, the new one adds nothing.
        needed = shared < total
        member_start[new], member_end[new], size[new] = start, used, total
        for m in range(start, used):
            v = pool[m]
            if steps[v] == _NONE:
                reach = largest = total
                for k in range(incident_start[v], incident_end[v]):
                    reach += outside[incident[k]]
                    largest = max(largest, size[incident[k]])
                if needed:
                    incident[incident_end[v]] = new
                    incident_end[v] += 1
                head = min(head, _enqueue(before, after, v, weights[v], min(reach, remaining), largest))
        if not needed:
            used = start
        new += 1
    return True
