"""The graph of a small network's states, with each node's age stopping at a cap.

A stopped age costs less than the true one, so no schedule beats this graph's best cycle. If no
age is ever held at its cap on that cycle, its cost is true, and it is optimal.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from aoip_gym.baselines.planning.cycles import CycleProblem
from aoip_gym.baselines.planning.mean_cycle import Edges
from aoip_gym.jit.compiling import kernel
from aoip_gym.support.arrays import Floats, Ints

# The columns of a node's table. Its row 0 is the state at the cap.
_AGE = 0
_IF_SILENT = 1
_IF_SENDING = 2
_WAIT = 3


class AgeGraph(NamedTuple):
    """The graph, and for each state the rows of the nodes' tables as digits of one number."""

    successors: Edges
    costs: Floats
    codes: Edges
    sizes: Ints

    def rows(self, states: Any, node: int) -> Edges:
        """One node's row in each of these states. Row 0 is at the cap, and row r is r below it."""
        return self.codes[states] // int(self.sizes[:node].prod()) % int(self.sizes[node])


def log_edge_count(problem: CycleProblem, caps: Ints, queue: bool) -> float:
    """The base-10 logarithm of the most edges that the graph can have."""
    times = problem.times.astype(float)
    sizes = caps + 1.5 * times * (times - 1) if queue else caps
    return float(np.log10(sizes).sum()) + math.log10(len(caps) + 1)


def _node_table(time: int, cap: int, queue: bool) -> Ints:
    """A node's states: the slots since it sent, and how long that packet waits in the queue.

    A packet that is dropped or replaced only wastes a slot, so none is ever sent.
    """
    states = [(age, 0) for age in range(cap, 0, -1)]
    if queue:
        states += [(age, wait) for wait in range(1, time) for age in range(1, wait + time)]
    rows = {state: row for row, state in enumerate(states)}
    table = []
    for age, wait in states:
        older = min(age + 1, cap)
        next_wait = max(wait + time - age, 0)
        silent = rows.get((older, wait), rows[older, 0])
        table.append((age, silent, rows.get((1, next_wait), -1), next_wait))
    return np.array(table)


@kernel
def _explore(tables: Ints, sizes: Ints, weights: Floats) -> tuple[Edges, Floats, Edges]:
    size = len(sizes)
    strides = np.ones(len(sizes) + 1, dtype=np.int64)
    for node in range(size):
        strides[node + 1] = strides[node] * sizes[node]
    room = strides[size]
    count = 1
    state = 0
    numbers = np.full(room, -1, dtype=np.int32)
    codes = np.zeros(room, dtype=np.int32)
    successors = np.empty((room, size + 1), dtype=np.int32)
    costs = np.empty((room, size + 1))
    rows = np.empty(size, dtype=np.int64)
    numbers[0] = 0
    while state < count:
        silent = 0
        cost = 0.0
        for node in range(size):
            rows[node] = codes[state] // strides[node] % sizes[node]
            silent += tables[node, rows[node], _IF_SILENT] * strides[node]
            cost += weights[node] * tables[node, rows[node], _AGE]
        for action in range(size + 1):
            code = silent
            successors[state, action] = -1
            costs[state, action] = cost
            if action < size:
                row = tables[action, rows[action]]
                if row[_IF_SENDING] < 0:
                    continue
                code += (row[_IF_SENDING] - row[_IF_SILENT]) * strides[action]
                # While the packet waits, the one before it still counts.
                costs[state, action] += weights[action] * row[_AGE] * row[_WAIT]
            if numbers[code] < 0:
                numbers[code] = count
                codes[count] = code
                count = count + 1
            successors[state, action] = numbers[code]
        state += 1
    return successors[:count], costs[:count], codes[:count]


def age_graph(problem: CycleProblem, caps: Ints, queue: bool) -> AgeGraph:
    """Every state that can be reached with these caps, which are at least 2 D with a queue."""
    own = [_node_table(time, cap, queue) for time, cap in np.c_[problem.times, caps].tolist()]
    sizes = np.array([len(table) for table in own])
    tables = np.stack([np.pad(table, ((0, sizes.max() - len(table)), (0, 0))) for table in own])
    return AgeGraph(*_explore(tables, sizes, problem.weights), sizes)
