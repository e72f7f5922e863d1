"""The compiled twin of `aoip_gym.agents.policies`: a state in, the senders out."""

from typing import NamedTuple

import numpy as np

from aoip_gym.agents.weights import Weights
from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import allocation_free, inlined, reshaped, subroutine
from aoip_gym.jit.dense import LANES, apply_layer, packed
from aoip_gym.jit.rules import BoundRule, follow
from aoip_gym.model.masks import Vacancies, can_help, vacancies
from aoip_gym.model.parameters import Model, layout_of
from aoip_gym.network import Network
from aoip_gym.relaxation import Relaxation
from aoip_gym.signals.advantages import appraise
from aoip_gym.signals.features import Scratch, feature_count, scratch_for, write_features
from aoip_gym.signals.scales import Scales
from aoip_gym.signals.shortlist import node_at
from aoip_gym.support.arrays import Bools, Ints, Singles

_ZERO = np.float32(0)

# The places in `Layers.wide`, unless it is an MLP.
_ENCODER = 0
_CONTEXT = 1
_MIXER = 2
_TAKEN = 3


@bundle
class Layers(NamedTuple):
    """A network's layers, in one type for every architecture.

    Attributes:
        wide: An MLP's three, or else the encoder, context, mixer and taken layers, `packed`.
        node: The layer that scores a node. An MLP leaves it empty.
        idle: The layer that scores idling.
        blocks: How many blocks of the features it reads.
        masked: Whether it chooses only what the mask allows.
    """

    wide: tuple[Singles, ...]
    node: Singles
    idle: Singles
    blocks: int
    masked: bool


@bundle
class Workspace(NamedTuple):
    """What the rule writes as it works. Each thread needs its own."""

    scratch: Scratch
    listed: Ints | None
    choosable: Bools
    features: Singles
    codes: Singles
    mixed: Singles
    pooled: Singles
    hidden: Singles
    scores: Singles


@bundle
class AgentParameters(NamedTuple):
    """What `rule` takes."""

    model: Model
    relaxation: Relaxation
    scales: Scales
    layers: Layers
    workspace: Workspace


@bundle
class DebtHandOver(NamedTuple):
    """What `rule_with_hand_over` takes. `limit` is a debt, as the state's `block` counts it."""

    agent: BoundRule
    max_weight: BoundRule
    block: int
    limit: int


def layers_of(weights: Weights, network: Network) -> Layers:
    """The weights as `rule` reads them."""
    blocks = min(weights.blocks, feature_count(layout_of(network)))
    unused = np.zeros(0, np.float32)
    if weights.architecture == "mlp":
        wide = (*map(packed, weights.layers), unused[None])
        return Layers(wide, unused, unused, blocks, weights.masked)
    encoder, context, mixer, node, idle, *taken = weights.layers
    taken = taken or [np.zeros_like(mixer)]  # Weights that learned on one channel have none.
    wide = tuple(map(packed, (encoder, context, mixer, *taken)))
    masked = weights.masked or network.channels > 1
    return Layers(wide, node[0].copy(), idle[0].copy(), blocks, masked)


def workspace_for(weights: Weights, network: Network) -> Workspace:
    """Room for these weights to act on this network."""
    size = len(network)
    layout = layout_of(network)
    places = min(weights.shortlist or size, size)
    width = max(len(layer) + -len(layer) % LANES for layer in weights.layers)
    return Workspace(
        scratch=scratch_for(size, layout),
        listed=np.full((1, places + 1), size, dtype=np.int64) if weights.shortlist else None,
        choosable=np.zeros(places, np.bool_),
        features=np.zeros((feature_count(layout), places), np.float32),
        codes=np.zeros((places, width), np.float32),
        mixed=np.zeros((places, width), np.float32),
        pooled=np.zeros(2 * width, np.float32),
        hidden=np.zeros((2, width), np.float32),
        scores=np.zeros(width + places + 1, np.float32),
    )


@inlined
def _rectify(values: Singles) -> None:
    for unit in range(len(values)):
        values[unit] = max(values[unit], _ZERO)


@inlined
def _one_output(layer: Singles, inputs: Singles) -> np.float32:
    total = _ZERO
    for unit in range(len(layer) - 1):
        total += layer[unit] * max(inputs[unit], _ZERO)
    return total + layer[len(layer) - 1]


@subroutine
def _encode_nodes(layers: Layers, features: Singles, work: Workspace) -> None:
    """Write each node's code, and their context to ``work.hidden[0]``."""
    count = features.shape[1]
    units = len(layers.node) - 1
    pooled = work.pooled
    codes = work.codes
    for unit in range(len(pooled)):
        pooled[unit] = 0
    for place in range(count):
        apply_layer(layers.wide[_ENCODER], features[:, place], codes[place])
    _rectify(reshaped(codes, (codes.size,)))
    for place in range(count):
        for unit in range(units):
            pooled[unit] += codes[place, unit]
        highest = pooled[units:]
        for unit in range(units):
            highest[unit] = max(highest[unit], codes[place, unit])
    for unit in range(units):
        pooled[unit] /= np.float32(count)
    apply_layer(layers.wide[_CONTEXT], pooled[: 2 * units], work.hidden[0])
    for place in range(count):
        if work.choosable[place]:
            apply_layer(layers.wide[_MIXER], codes[place, :units], work.mixed[place])


@subroutine
def _score_nodes(layers: Layers, work: Workspace, taken: int) -> None:
    """Score for the next channel, after the place that the last one has `taken`, if any."""
    count = len(work.choosable)
    units = len(layers.node) - 1
    context = work.hidden[0]
    total = work.hidden[1]
    if taken >= 0:
        apply_layer(layers.wide[_TAKEN], work.codes[taken, :units], total)
        for unit in range(units):
            context[unit] += total[unit]
        work.choosable[taken] = False
    for place in range(count):
        if work.choosable[place]:
            for unit in range(units):
                total[unit] = work.mixed[place, unit] + context[unit]
            work.scores[place] = _one_output(layers.node, total)
    work.scores[count] = _one_output(layers.idle, context)


@subroutine
def _score_mlp(layers: Layers, features: Singles, work: Workspace) -> None:
    """Score for all the channels."""
    first = work.hidden[0]
    second = work.hidden[1]
    apply_layer(layers.wide[0], reshaped(features, (features.size,)), first)
    _rectify(first)
    apply_layer(layers.wide[1], first[: len(layers.wide[1]) - 1], second)
    _rectify(second)
    apply_layer(layers.wide[2], second[: len(layers.wide[2]) - 1], work.scores)


@inlined
def _best_place(scores: Singles, choosable: Bools) -> int:
    best = len(choosable)
    for place in range(len(choosable) - 1, -1, -1):
        if choosable[place] and scores[place] >= scores[best]:
            best = place
    return best


@inlined
def _any_can_help(state: Ints, model: Model, free: Vacancies) -> bool:
    for node in range(state.shape[2]):
        if can_help(state, 0, node, model, model.options, 0, free):
            return True
    return False


@allocation_free
def rule(states: Ints, parameters: AgentParameters, memory: Ints, actions: Ints) -> None:
    """The agent's `Rule`."""
    model, relaxation, scales, layers, work = parameters
    scratch = work.scratch
    listed = work.listed
    count = len(work.choosable)
    is_mlp = len(layers.node) == 0
    features = work.features[: layers.blocks]
    for env in range(len(states)):
        state = states[env : env + 1]
        for channel in range(actions.shape[1]):
            actions[env, channel] = states.shape[2]
        free = vacancies(state, 0, model, model.options, 0)
        if layers.masked and not _any_can_help(state, model, free):
            continue
        appraise(state, 0, model, relaxation, relaxation.chains, 0, scratch.numbers, scratch.rows)
        write_features(
            state, 0, model, model.options, relaxation, scales, 0, scratch, listed, work.features
        )
        for place in range(count):
            node = node_at(listed, 0, place)
            helps = can_help(state, 0, node, model, model.options, 0, free)
            work.choosable[place] = helps or not layers.masked
        channels = free.channels if layers.masked else actions.shape[1]
        if is_mlp:
            _score_mlp(layers, features, work)
            for channel in range(channels):
                best = _best_place(work.scores[channel * (count + 1) :], work.choosable)
                actions[env, channel] = node_at(listed, 0, best)
            continue
        _encode_nodes(layers, features, work)
        best = -1
        for channel in range(channels):
            _score_nodes(layers, work, best)
            best = _best_place(work.scores, work.choosable)
            if best == count:  # It idles.
                break
            actions[env, channel] = node_at(listed, 0, best)


@allocation_free
def rule_with_hand_over(states: Ints, both: DebtHandOver, memory: Ints, actions: Ints) -> None:
    """Max-Weight acts while any debt is over the limit, and otherwise the agent."""
    for env in range(len(states)):
        highest = 0
        for node in range(states.shape[2]):
            highest = max(highest, states[env, both.block, node])
        acting = both.max_weight if highest > both.limit else both.agent
        follow(acting, states[env : env + 1], memory, actions[env : env + 1])
