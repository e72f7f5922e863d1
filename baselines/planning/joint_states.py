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
from aoip_gym.model.parameters import Model, general_model_of
from aoip_gym.network import Network
from aoip_gym.relaxation.chain import Search, first_states, new_search
from aoip_gym.relaxation.reduction import Caps, caps_in, numbered
from aoip_gym.relaxation.results import (
    IF_SENDING,
    IF_WAITING,
    LEAST_SLOPE,
    Chains,
    chains_of,
    figure_at,
    find,
)
from aoip_gym.relaxation.solving import Solver
from aoip_gym.support.arrays import Floats, Ints, Singles
from aoip_gym.support.progress import advance_by, working

_STATES_PER_CALL = 30_000  # Python sees Ctrl-C only between calls.
_MOVES_PER_STATE = 5  # There is room for a state for so many moves.
# What a search has counted so far: the states whose moves are listed, and all that it has found.
_SOURCE = 0
_STATES = 1
_ACTIONS = 2
_EDGES = 3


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
    for block in range(search.world.states.shape[1]):
        for node in range(search.world.states.shape[2]):
            search.world.states[0, block, node] = search.states[state, block, node]


@inlined
def _survey(
    model: Model, search: Search, chains: Chains, extras: Floats, delays: Singles
) -> tuple[float, int]:
    """The loaded state's cost if all wait, and the nodes that may send, as bits.

    What each one's sending adds to the cost goes to `extras`, and its least delay to `delays`.
    """
    work = search.world.states
    cost = 0.0
    allowed = 0
    size = search.world.states.shape[2]
    options: Any = model.options
    free = vacancies(work, 0, model, options, 0)
    for node in range(size):
        age = work[0, AOIP, node]
        weight = model.weights[0, node] / size
        cost += weight * top_penalty(model, options, 0, node, float(age))
        allowed |= can_help(work, 0, node, model, options, 0, free) << node
        extras[node] = 0
        delays[node] = -1
        if age == caps_in(search.caps, node).age:
            cell, share, _, capped = find(work, 0, node, model, 0, chains)
            waiting = figure_at(chains.beyond, 0, capped, share, IF_WAITING) * (cell >= 0)
            sending = figure_at(chains.beyond, 0, capped, share, IF_SENDING) * (cell >= 0)
            cost += weight * waiting
            extras[node] = weight * (sending - waiting)
            slope = chains.beyond[0, capped, LEAST_SLOPE]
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
    caps, states, keys, slots, world, script = search
    work = world.states
    options: Any = model.options
    size = work.shape[2]
    source = counts[_SOURCE]
    count = counts[_STATES]
    action = counts[_ACTIONS]
    edge = counts[_EDGES]
    if count == 0:
        for first in range(len(work)):
            count += numbered(work[first:], model, caps, states, slots, keys, count) == count
    while source < min(count, counts[_SOURCE] + _STATES_PER_CALL):
        _load(search, source)
        cost, allowed = _survey(model, search, chains, extras, delays[source])
        free = vacancies(work, 0, model, options, 0).channels
        graph.first_actions[source] = action
        for senders in range(allowed + 1):
            if senders & ~allowed:
                continue
            named = 0
            total = cost
            for node in range(size):
                if senders >> node & 1:
                    world.actions[0, min(named, options.channels - 1)] = node
                    named += 1
                    total += extras[node]
            if named > free:
                continue
            for channel in range(named, options.channels):
                world.actions[0, channel] = size
            graph.senders[action] = senders
            graph.costs[action] = total
            graph.first_edges[action] = edge
            action += 1
            more = True
            while more:  # Each way in which the slot's events can fall.
                _load(search, source)
                play(world, 0, model, options, script)
                target = numbered(work, model, caps, states, slots, keys, count)
                graph.targets[edge] = target
                graph.chances[edge] = script.chance[0]
                count += target == count
                edge += 1
                if count == len(keys) or edge == len(graph.targets):
                    return False
                more = next_way(script)
        source += 1
    graph.first_actions[source] = action
    graph.first_edges[action] = edge
    counts[_SOURCE] = source
    counts[_STATES] = count
    counts[_ACTIONS] = action
    counts[_EDGES] = edge
    return True


@working("Listing the network's states", unit="states")
def explore(
    network: Network, solvers: list[Solver], caps: list[Caps], moves: int
) -> tuple[Graph, Ints, Singles] | None:
    """The graph, the states' keys, and each node's least delay at its cap or else -1.

    `solvers` have each node's chain with the same caps. None means that there are too many `moves`.
    """
    size = len(network)
    limit = moves // _MOVES_PER_STATE
    search = new_search(first_states(network, block_names(network)), caps, network.channels, limit)
    chains = chains_of(size, [([node], each, 1.0) for node, each in enumerate(solvers)], 0)
    kinds = np.int32, np.int16, np.float64, np.int32, np.int32, np.float64
    # Memory is taken as it is used.
    graph = Graph._make(np.empty(moves + 1, kind) for kind in kinds)
    delays = np.empty((limit + 1, size), np.float32)
    counts = np.zeros(4, np.int64)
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
        best = 1e300
        edge = graph.first_edges[graph.first_actions[state]]
        for action in range(graph.first_actions[state], graph.first_actions[state + 1]):
            value = graph.costs[action]
            last = graph.first_edges[action + 1]
            while edge < last:
                value += graph.chances[edge] * values[graph.targets[edge]]
                edge += 1
            if value < best - 1e-12 * abs(value):
                best = value
                choices[state] = action
        changes[state] = best - values[state]
