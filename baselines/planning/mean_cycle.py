"""The cycle of least mean cost in a graph, by Howard's policy iteration.

`successors[state, action]` is the next state, or -1 where the action is not allowed. Every state
allows its last action, and can reach every other state.
"""

import numpy as np
from numpy.typing import NDArray

from aoip_gym.jit.compiling import allocation_free, kernel
from aoip_gym.support.arrays import Floats
from aoip_gym.support.progress import advance_by, working

Edges = NDArray[np.int32]

# How far a state has been evaluated.
_NEW = 0
_ON_PATH = 1
_DONE = 2


@kernel
def _evaluate(
    successors: Edges, costs: Floats, policy: Edges, means: Floats, biases: Floats
) -> None:
    """For each state, the mean of the cycle that it leads to, and its excess cost on the way."""
    marks = np.zeros(len(policy), dtype=np.int8)
    path = np.empty(len(policy), dtype=np.int32)
    for origin in range(len(policy)):
        state = origin
        depth = 0
        while marks[state] == _NEW:
            marks[state] = _ON_PATH
            path[depth] = state
            state = successors[state, policy[state]]
            depth = depth + 1
        anchor = -1
        if marks[state] == _ON_PATH:  # A new cycle. One of its states keeps its old bias.
            total = 0.0
            first = depth
            while first == depth or path[first] != state:
                first -= 1
                total += costs[path[first], policy[path[first]]]
            anchor = state
            means[state] = total / (depth - first)
        for each in path[:depth][::-1]:
            following = successors[each, policy[each]]
            marks[each] = _DONE
            if each != anchor:
                means[each] = means[following]
                biases[each] = costs[each, policy[each]] - means[each] + biases[following]


@allocation_free
def _improve(
    successors: Edges, costs: Floats, policy: Edges, means: Floats, biases: Floats
) -> bool:
    """Prefer a cheaper cycle, then a cheaper way to it. Return whether anything changed."""
    changed = False
    for state in range(len(policy)):
        mean = means[state]
        bias = biases[state]
        for action in range(successors.shape[1]):
            following = successors[state, action]
            if following < 0 or means[following] > mean * (1 + 1e-13):
                continue
            offer = costs[state, action] - means[following] + biases[following]
            if means[following] < mean * (1 - 1e-13) or offer < bias - 1e-12 * (mean + abs(bias)):
                mean = means[following]
                bias = offer
                policy[state] = action
                changed = True
    return changed


def least_mean_cycle(
    successors: Edges, costs: Floats, policy: Edges, rounds: int
) -> tuple[list[int], list[int]] | None:
    """The states of a best cycle and the action in each, or None if `rounds` are too few.

    Costs are positive. `policy`, an allowed action for each state, is improved in place.
    """
    means, biases = np.zeros((2, len(policy)))
    with working("Improving the cycle", rounds, "rounds at most"):
        for _ in range(rounds):
            _evaluate(successors, costs, policy, means, biases)
            if not _improve(successors, costs, policy, means, biases):
                break
            advance_by(1)
        else:
            return None
    visited: dict[int, int] = {}
    state = 0
    while state not in visited:
        visited[state] = len(visited)
        state = int(successors[state, policy[state]])
    states = list(visited)[visited[state] :]
    return states, policy[states].tolist()
