"""The compiled twin of `aoip_gym.agents.raw_network`: a state in, the senders out."""

import math
from typing import NamedTuple

import numpy as np

from aoip_gym.agents.weights import INPUT_LIMIT, LAYERS, Weights
from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import allocation_free, inlined, subroutine
from aoip_gym.jit.dense import apply_layer, packed
from aoip_gym.model.blocks import BLOCKS, MAX_OBSERVED_AGE
from aoip_gym.model.masks import write_mask
from aoip_gym.model.parameters import Model, model_of
from aoip_gym.network import Network
from aoip_gym.support.arrays import Floats, Ints, Masks, Singles

_ZERO = np.float32(0)


@bundle
class RawParameters(NamedTuple):
    """What `raw_rule` takes: the weights, and room to work in, of which each thread needs its own.

    Attributes:
        model: It serves only for the mask, as in the environment.
        block_units: For each block, what the state holds for 1 in the observation.
    """

    model: Model
    block_units: Floats
    means: Singles
    spreads: Singles
    identities: Singles
    encoder: Singles
    totals: Singles
    context: Singles
    mixer: Singles
    node: Singles
    idle: Singles

    mask: Masks
    inputs: Singles
    input_totals: Singles
    codes: Singles
    mean_code: Singles
    shared: Singles
    hidden: Singles
    scores: Singles


def raw_parameters(weights: Weights, network: Network) -> RawParameters:
    """The weights as `raw_rule` reads them, with new room to work in."""
    layers = dict(zip(LAYERS["raw"], weights.layers, strict=True))
    for name in ("encoder", "totals", "context", "mixer"):
        layers[name] = packed(layers[name])
    size, inputs = layers["means"].shape
    width = layers["encoder"].shape[1]
    return RawParameters(
        model=model_of(network),
        block_units=np.array([BLOCKS[name].unit for name in weights.observed], np.float64),
        **layers,
        mask=np.zeros(size + 1, np.int8),
        inputs=np.zeros((size, inputs), np.float32),
        input_totals=np.zeros(inputs, np.float32),
        codes=np.zeros((size, width), np.float32),
        mean_code=np.zeros(width, np.float32),
        shared=np.zeros(width, np.float32),
        hidden=np.zeros(width, np.float32),
        scores=np.zeros(size, np.float32),
    )


@subroutine
def _write_inputs(states: Ints, env: int, net: RawParameters) -> None:
    """Write each node's standardised inputs, and their totals."""
    blocks = len(net.block_units)
    size, count = net.inputs.shape
    for place in range(count):
        net.input_totals[place] = 0
    for node in range(size):
        inputs = net.inputs[node]
        for block in range(blocks):
            entry = min(states[env, block, node] / net.block_units[block], MAX_OBSERVED_AGE)
            inputs[block] = entry
            inputs[blocks + block] = math.log(1 + entry)
        inputs[2 * blocks] = net.mask[node]
        for place in range(count):
            standard = (inputs[place] - net.means[node, place]) / net.spreads[node, place]
            inputs[place] = min(max(standard, -INPUT_LIMIT), INPUT_LIMIT)
            net.input_totals[place] += inputs[place] / math.sqrt(size)


@subroutine
def _encode(net: RawParameters) -> None:
    """Write each node's code, and leave the context in ``net.shared``."""
    size, units = net.identities.shape
    apply_layer(net.totals, net.input_totals, net.shared)
    for unit in range(units):
        net.mean_code[unit] = 0
    for node in range(size):
        code = net.codes[node]
        apply_layer(net.encoder, net.inputs[node], code)
        for unit in range(units):
            code[unit] = max(code[unit] + net.identities[node, unit] + net.shared[unit], _ZERO)
            net.mean_code[unit] += code[unit] / np.float32(size)
    apply_layer(net.context, net.mean_code[:units], net.shared)


@inlined
def _score(layer: Singles, hidden: Singles) -> np.float32:
    units = len(layer) - 1
    total = layer[units]
    for unit in range(units):
        total += layer[unit] * max(hidden[unit], _ZERO)
    return total


@subroutine
def _score_allowed_nodes(net: RawParameters) -> None:
    size, units = net.identities.shape
    for node in range(size):
        if net.mask[node]:
            apply_layer(net.mixer, net.codes[node, :units], net.hidden)
            for unit in range(units):
                net.hidden[unit] += net.shared[unit]
            net.scores[node] = _score(net.node[0], net.hidden)


@inlined
def _best_allowed_node(net: RawParameters) -> int:
    """The number of nodes, if the mask allows none."""
    size = len(net.scores)
    best = size
    for node in range(size):
        if net.mask[node] and (best == size or net.scores[node] > net.scores[best]):
            best = node
    return best


@inlined
def _would_idle(net: RawParameters, channel: int, best: int) -> bool:
    """Whether idling is more likely than sending.

    Idling can be the likeliest single action only because many nodes share the chance of sending.
    """
    sending = 0.0
    for node in range(len(net.scores)):
        if net.mask[node]:
            sending += math.exp(net.scores[node] - net.scores[best])
    return _score(net.idle[channel], net.shared) > net.scores[best] + math.log(sending)


@allocation_free
def raw_rule(states: Ints, net: RawParameters, memory: Ints, actions: Ints) -> None:
    """A model-free agent's `Rule`. The best nodes get the free channels, until it idles."""
    size = states.shape[2]
    for env in range(len(states)):
        for channel in range(actions.shape[1]):
            actions[env, channel] = size
        free_channels = write_mask(states, env, net.model, net.model.options, 0, net.mask)
        if _best_allowed_node(net) == size:
            continue
        _write_inputs(states, env, net)
        _encode(net)
        _score_allowed_nodes(net)
        for channel in range(free_channels):
            best = _best_allowed_node(net)
            if best == size or _would_idle(net, channel, best):
                break
            actions[env, channel] = best
            net.mask[best] = 0
