"""Every state that a small network can reach, found by playing the environment's own transition."""

from typing import Any, NamedTuple

import numpy as np

from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import allocation_free, inlined
from aoip_gym.model.blocks import AOIP, block_names
from aoip_gym.model.costs import top_penalty
from aoip_gym.model.dynamics import play
from aoip_gym.model.events import next_way
from aoip_gym.model.masks import can_help, vacancies
from aoip_gym.model.parameters import Model, general_model_of, processor_count
from aoip_gym.network import Network
from aoip_gym.relaxation.chain import Search, first_states, new_search
from aoip_gym.relaxation.reduction import Caps, numbered
from aoip_gym.relaxation.results import Chains, chains_of, figure_at, find
from aoip_gym.relaxation.solving import Solver
from aoip_gym.support.arrays import Floats, Ints, Singles
from aoip_gym.support.progress import advance_by, working

_STATES_PER_CALL = 30_000  # Python sees Ctrl-C only between calls.
_MOVES_PER_STATE = 5  # There is room for a state for so many moves.
_SOURCE, _STATES, _ACTIONS, _EDGES = range(4)


@bundle
class Graph(NamedTuple):
    """Each state has a stretch of actions, idling first, and each action a stretch of edges.

    Attributes:
        senders: An action's nodes, as the bits of a number.
    """

    first_actions: Ints
    senders: Ints
    costs: Floats
    first_edges: Ints
    targets: Ints
    chances: Floats


@inlined
def _load(search: Search, state: int) -> None:
    for block in range(search.work.shape[1]):
        for node in range(search.work.shape[2]):
            search.work[0, block, node] = search.states[state, block, node]


@inlined
def _survey(
    model: Model, search: Search, chains: Chains, extras: Floats, delays: Singles
) -> tuple[float, int]:
    """The loaded state's cost if all wait, and the nodes that may send, as bits.

    What each one's sending adds to the cost goes to `extras`, and its least delay to `delays`.
    """
    work, cost, allowed, size = search.work, 0.0, 0, search.work.shape[2]
    options: Any = model.options
    free = vacancies(work, 0, model, options, 0)
    for node in range(size):
        age, weight = work[0, AOIP, node], model.weights[0, node] / size
        cost += weight * top_penalty(model, options, 0, node, float(age))
        allowed |= can_help(work, 0, node, model, options, 0, free) << node
        extras[node], delays[node] = 0, -1
        if age == search.caps[node, 0]:
            cell, share, _, capped = find(work, 0, node, model, 0, chains)
            waiting = figure_at(chains.beyond, 0, capped, share, 1) * (cell >= 0)
            sending = figure_at(chains.beyond, 0, capped, share, 2) * (cell >= 0)
            cost, extras[node] = cost + weight * waiting, weight * (sending - waiting)
            slope = chains.beyond[0, capped, 0]
            delays[node] = min(waiting, sending) / slope if slope else 0
    return cost, allowed


@allocation_free
def _explore(
    model: Model,
    search: Search,
    chains: Chains,
    graph: Graph,
    extras: Floats,
    delays: Singles,
    counts: Ints,
) -> bool:
    """Go on with the search for a while. Return False if there is no more room."""
    caps, states, keys, slots, work, actions, traffic, script = search
    options: Any = model.options
    source, count, action, edge, size = counts[0], counts[1], counts[2], counts[3], work.shape[2]
    for first in range(0 if count else len(work)):
        count += numbered(work[first:], model, caps, states, slots, keys, count) == count
    while source < min(count, counts[_SOURCE] + _STATES_PER_CALL):
        _load(search, source)
        cost, allowed = _survey(model, search, chains, extras, delays[source])
        free, graph.first_actions[source] = vacancies(work, 0, model, options, 0).channels, action
        for senders in range(allowed + 1):
            named, total = 0, cost
            for node in range(0 if senders & ~allowed else size):
                if senders >> node & 1:
                    actions[0, min(named, options.channels - 1)] = node
                    named, total = named + 1, total + extras[node]
            if senders & ~allowed or named > free:
                continue
            for channel in range(named, options.channels):
                actions[0, channel] = size
            graph.senders[action] = senders
            graph.costs[action] = total
            graph.first_edges[action] = edge
            action, more = action + 1, True
            while more:
                _load(search, source)
                play(
                    work,
                    0,
                    actions,
                    model,
                    options,
                    0,
                    processor_count(options, 0),
                    keys,
                    script,
                    traffic,
                )
                target = numbered(work, model, caps, states, slots, keys, count)
                graph.targets[edge], graph.chances[edge] = target, script.chance[0]
                count, edge, more = count + (target == count), edge + 1, next_way(script)
                if count == len(keys) or edge == len(graph.targets):
                    return False
        source += 1
    graph.first_actions[source], graph.first_edges[action] = action, edge
    counts[0], counts[1], counts[2], counts[3] = source, count, action, edge
    return True


@working("Listing the network's states", unit="states")
def explore(
    network: Network, solvers: list[Solver], caps: list[Caps], moves: int
) -> tuple[Graph, Ints, Singles] | None:
    """The graph, the states' keys, and each node's least delay at its cap or else -1.

    `solvers` have each node's chain with the same caps. None means that there are too many `moves`.
    """
    size, limit = len(network), moves // _MOVES_PER_STATE
    search = new_search(first_states(network, block_names(network)), caps, network.channels, limit)
    chains = chains_of(size, [([node], each, 1.0) for node, each in enumerate(solvers)], 0)
    kinds = np.int32, np.int16, np.float64, np.int32, np.int32, np.float64
    graph = Graph._make(
        np.empty(moves + 1, kind) for kind in kinds
    )  # Memory is taken as it is used.
    delays, counts = np.empty((limit + 1, size), np.float32), np.zeros(4, np.int64)
    model = general_model_of(network)
    while not 0 < counts[_SOURCE] == counts[_STATES]:
        if not _explore(model, search, chains, graph, np.zeros(size), delays, counts):
            return None
        advance_by(_STATES_PER_CALL)
    _, states, actions, edges = counts
    lengths = states + 1, actions, actions, actions + 1, edges, edges
    used = Graph._make(each[:length] for each, length in zip(graph, lengths, strict=True))
    return used, search.keys[:states].copy(), delays[:states]


@allocation_free
def improve(
    start: int, stop: int, graph: Graph, values: Floats, changes: Floats, choices: Ints
) -> None:
    """One step of Bellman's equation. Of actions that are as good, the first is chosen."""
    for state in range(start, stop):
        best, edge = 1e300, graph.first_edges[graph.first_actions[state]]
        for action in range(graph.first_actions[state], graph.first_actions[state + 1]):
            value = graph.costs[action]
            last = graph.first_edges[action + 1]
            while edge < last:
                value += graph.chances[edge] * values[graph.targets[edge]]
                edge += 1
            if value < best - 1e-12 * abs(value):
                best, choices[state] = value, action
        changes[state] = best - values[state]
