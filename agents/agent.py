"""A trained network as a policy like the baselines: compiled, and free of torch."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aoip_gym.engine.policy import Policy
from aoip_gym.model.dynamics import can_help
from aoip_gym.model.parameters import Model, model_of
from aoip_gym.network import has_options, with_dropping
from aoip_gym.relaxation import Relaxation, relax
from aoip_gym.relaxation.features import (
    FEATURE_COUNT,
    Scales,
    Scratch,
    appraise,
    scales_of,
    scratch_for,
    write_features,
)
from aoip_gym.scenarios import NetworkLike
from aoip_gym.support.arrays import Ints, Singles
from aoip_gym.support.checks import InputError
from aoip_gym.support.compiling import kernel

LAYERS = {
    "nodes": ("encoder", "context", "mixer", "node", "idle"),
    "mlp": ("first", "second", "scores"),
}
"""The layers of each architecture, in order."""


@dataclass(frozen=True, eq=False)
class Weights:
    """A trained network. Each layer has shape (outputs, inputs + 1), with the biases last."""

    architecture: str
    masked: bool
    layers: tuple[Singles, ...]

    def __post_init__(self) -> None:
        shapes = [layer.shape for layer in self.layers]
        if not all(len(shape) == 2 and min(shape) > 0 for shape in shapes):
            raise ValueError("its layers are not matrices")
        first, second, last = shapes[0][0], shapes[1][0], shapes[-1][0]
        if self.architecture == "nodes":
            wanted = [(first, FEATURE_COUNT), (first, 2 * first), (first, first), *[(1, first)] * 2]
        else:
            wanted = [(first, FEATURE_COUNT * (last - 1)), (second, first), (last, second)]
        if shapes != [(outputs, inputs + 1) for outputs, inputs in wanted]:
            raise ValueError("its layers do not fit together")
        if not all(np.isfinite(layer).all() for layer in self.layers):
            raise ValueError("its weights are not finite numbers")


class _Parameters(NamedTuple):
    model: Model
    relaxation: Relaxation
    scales: Scales
    scratch: Scratch
    masked: bool
    layers: tuple[Singles, ...]


@kernel
def _dense(layer: Singles, inputs: Singles, rectify: bool) -> Singles:
    """Apply a layer to each column. Both ends carry a last row of ones, for the biases."""
    outputs = np.empty((len(layer) + 1, inputs.shape[1]), dtype=np.float32)
    np.dot(layer, inputs, outputs[:-1])
    cells = outputs.reshape(-1)
    for cell in range(len(layer) * inputs.shape[1] if rectify else 0):
        cells[cell] = max(cells[cell], np.float32(0))
    for column in range(inputs.shape[1]):
        outputs[-1, column] = 1
    return outputs


@kernel
def _node_scores(layers: tuple[Singles, ...], inputs: Singles, scores: Singles) -> None:
    codes = _dense(layers[0], inputs, True)
    units, size = len(codes) - 1, codes.shape[1]
    pooled, bits = np.ones((2 * units + 1, 1), dtype=np.float32), codes.view(np.int32)
    for unit in range(units):
        total, most = np.float32(0), np.int32(0)
        for node in range(size):
            total, most = total + codes[unit, node], max(most, bits[unit, node])
        pooled[unit, 0], pooled[units + unit, 0] = total / size, np.int32(most).view(np.float32)
    context, mixed = _dense(layers[1], pooled, False), _dense(layers[2], codes, False)
    for unit in range(units):
        shift = context[unit, 0]
        for node in range(size):
            mixed[unit, node] = max(mixed[unit, node] + shift, np.float32(0))
        context[unit, 0] = max(shift, np.float32(0))
    np.dot(layers[-2][0], mixed, scores[:size])
    np.dot(layers[-1][0], context, scores[size:])


@kernel
def _rule(states: Ints, parameters: _Parameters, memory: Ints, actions: Ints) -> None:
    model, relaxation, scales, scratch, masked, layers = parameters
    size = states.shape[2]
    inputs = np.ones((FEATURE_COUNT + 1, size), dtype=np.float32)
    scores = np.empty(size + 1, dtype=np.float32)
    for env in range(len(states)):
        appraise(states, env, model, relaxation, 0, scratch)
        write_features(states, env, model, scales, 0, scratch, inputs[:-1])
        if len(layers) > 3:
            _node_scores(layers, inputs, scores)
        else:
            column = inputs.reshape(-1)[: FEATURE_COUNT * size + 1].reshape(-1, 1)
            hidden = _dense(layers[1], _dense(layers[0], column, True), True)
            np.dot(layers[2], hidden.reshape(-1), scores)
        best = size
        for node in range(size - 1, -1, -1):
            if scores[node] >= scores[best] and (
                not masked or can_help(states, env, node, model, model.options, 0)
            ):
                best = node
        actions[env] = best


class Agent(Policy):
    """Takes the default observation, derives the features, and picks the best-scored action."""

    def __init__(self, weights: Weights, network: NetworkLike) -> None:
        super().__init__(network)
        size = len(weights.layers[-1]) - 1
        if weights.architecture == "mlp" and size != len(self.network):
            raise InputError(
                f"this agent is an MLP for {size} nodes, and the network has {len(self.network)}"
            )
        seen = self.network
        if not has_options(seen) and not relax(seen).by_hand[0]:
            seen = with_dropping(seen)  # It is too large to solve as it is.
        relaxation = relax(seen)
        self._rule = _rule
        self._parameters = _Parameters(
            model_of(seen),
            relaxation,
            scales_of(relaxation),
            scratch_for(len(seen)),
            weights.masked,
            tuple(np.array(layer, dtype=np.float32, order="C") for layer in weights.layers),
        )
