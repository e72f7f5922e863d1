"""What each transmission gains in the relaxed problems, and the regret that follows from it."""

import numpy as np

from aoip_gym.model.dynamics import AOIP, BUSY, DROP, PROGRESS, QUEUE, WAITING, accepted_age
from aoip_gym.relaxation import preempting, queueing
from aoip_gym.relaxation.dropping import Node, idle_value
from aoip_gym.relaxation.pricing import (
    COST,
    PRICE,
    SUCCESS,
    TABLE_LENGTH,
    TABLE_START,
    TIME,
    WEIGHT,
)
from aoip_gym.support.arrays import Floats, Ints, unsigned
from aoip_gym.support.compiling import inlined, kernel


@inlined
def node_problem(nodes: Floats, index: int) -> Node:
    """One column of `Relaxation.nodes`."""
    return Node(
        int(nodes[TIME, index]),
        nodes[WEIGHT, index],
        nodes[SUCCESS, index],
        nodes[PRICE, index],
        nodes[COST, index],
    )


@kernel
def advantages(
    states: Ints, env: int, nodes: Floats, table: Floats, on_busy: int, first: int, out: Floats
) -> None:
    """Write what transmitting gains over waiting, net of the price, from node `first` on."""
    if on_busy == DROP:
        for offset in range(len(out)):
            index = unsigned(first + offset)
            node = node_problem(nodes, index)
            gain = idle_value(node, accepted_age(states, env, index) + 1.0)
            out[offset] = (0.0 if states[env, BUSY, index] else node.success * gain) - node.price
        return
    for index in range(first, first + len(out)):
        node, at = node_problem(nodes, index), int(nodes[TABLE_START, index])
        progress = states[env, PROGRESS, index]
        if on_busy == QUEUE:
            age, waiting = accepted_age(states, env, index), states[env, WAITING, index]
            out[index - first] = queueing.advantage(node, table, at, progress, age, waiting)
        else:
            ages, aoip = int(nodes[TABLE_LENGTH, index]) // 2, states[env, AOIP, index]
            out[index - first] = preempting.advantage(node, table, at, ages, progress, aoip)


@kernel
def regrets(states: Ints, actions: Ints, nodes: Floats, tables: Floats, on_busy: int) -> Floats:
    """The expected regret of each environment's action, in the state before the slot."""
    size = states.shape[2]
    gains, result = np.empty(size), np.empty(len(states))
    for env in range(len(states)):
        network = env if len(nodes) > 1 else 0
        advantages(states, env, nodes[network], tables[network], on_busy, 0, gains)
        regret = nodes[network, PRICE, 0] if actions[env] == size else 0.0
        for index in range(size):
            # Only before a node's first packet can its processor be idle at an age below D.
            early = states[env, PROGRESS, index] == 0
            early &= states[env, AOIP, index] < nodes[network, TIME, index]
            best = 0.0 if early else max(gains[index], 0.0)
            regret += best - gains[index] if index == actions[env] else best
        result[env] = regret / size
    return result


@kernel
def potentials(ages: Ints, nodes: Floats) -> Floats:
    """Each node's relative value at this age, per unit of weight."""
    result = np.empty(len(ages))
    for index in range(len(ages)):
        node = node_problem(nodes, index)
        result[index] = idle_value(node, float(ages[index])) / node.weight
    return result
