"""A trained network as a policy like the baselines: compiled, and free of torch."""

from typing import NamedTuple

import numpy as np

from aoip_gym.agents.weights import Weights
from aoip_gym.baselines.max_weight import choose_by_weight, weights_of
from aoip_gym.engine.policy import Constants, Policy
from aoip_gym.fields import options_up_to
from aoip_gym.model.blocks import ONE
from aoip_gym.model.masks import can_help, vacancies
from aoip_gym.model.parameters import Model, layout_of, model_of
from aoip_gym.network import has_options, is_on, with_dropping
from aoip_gym.relaxation import Relaxation, relax
from aoip_gym.relaxation.results import BY_HAND
from aoip_gym.scenarios import NetworkLike
from aoip_gym.signals.advantages import appraise
from aoip_gym.signals.features import Scratch, feature_count, scratch_for, write_features
from aoip_gym.signals.scales import Scales, scales_of
from aoip_gym.signals.shortlist import node_at
from aoip_gym.support.arrays import Ints, Singles
from aoip_gym.support.checks import InputError
from aoip_gym.support.compiling import allocation_free, inlined, reshaped
from aoip_gym.support.dense import LANES, apply_layer, packed

_ZERO = np.float32(0)


class _Room(NamedTuple):
    """What the rule writes as it works."""

    scratch: Scratch
    listed: Ints | None
    features: Singles
    codes: Singles
    pooled: Singles
    hidden: Singles
    scores: Singles


class _Shared(NamedTuple):
    """The layers of the ``"nodes"`` architecture. The last two have one output."""

    encoder: Singles
    context: Singles
    mixer: Singles
    node: Singles
    idle: Singles


class _Mlp(NamedTuple):
    first: Singles
    second: Singles
    scores: Singles


class _Guard(NamedTuple):
    limit: int  # Of a debt, as the state counts it.
    rule: Constants


class _Parameters(NamedTuple):
    model: Model
    relaxation: Relaxation
    scales: Scales
    masked: bool
    blocks: int
    shared: _Shared | None
    mlp: _Mlp | None
    guard: _Guard | None
    room: _Room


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


@inlined
def _score_shared(layers: _Shared | None, features: Singles, room: _Room) -> None:
    if layers is None:
        return
    count, units, pooled = features.shape[1], len(layers.node) - 1, room.pooled
    context, mixed, codes = room.hidden[0], room.hidden[1], room.codes
    for unit in range(len(pooled)):
        pooled[unit] = 0
    for place in range(count):
        apply_layer(layers.encoder, features[:, place], codes[place])
    _rectify(reshaped(codes, (codes.size,)))
    for place in range(count):
        for unit in range(units):
            pooled[unit] += codes[place, unit]
        highest = pooled[units:]
        for unit in range(units):
            highest[unit] = max(highest[unit], codes[place, unit])
    for unit in range(units):
        pooled[unit] /= np.float32(count)
    apply_layer(layers.context, pooled[: 2 * units], context)
    for place in range(count):
        apply_layer(layers.mixer, codes[place, :units], mixed)
        for unit in range(units):
            mixed[unit] += context[unit]
        room.scores[place] = _one_output(layers.node, mixed)
    room.scores[count] = _one_output(layers.idle, context)


@inlined
def _score_mlp(layers: _Mlp | None, features: Singles, room: _Room) -> None:
    if layers is None:
        return
    first, second = room.hidden[0], room.hidden[1]
    apply_layer(layers.first, reshaped(features, (features.size,)), first)
    _rectify(first)
    apply_layer(layers.second, first[: len(layers.second) - 1], second)
    _rectify(second)
    apply_layer(layers.scores, second[: len(layers.scores) - 1], room.scores)


@inlined
def _hand_over(states: Ints, env: int, guard: _Guard | None, actions: Ints) -> bool:
    """Let Max-Weight act if any debt is over the limit, and say whether it did."""
    if guard is None:
        return False
    highest = 0
    for node in range(states.shape[2]):
        highest = max(highest, states[env, guard.rule.model.blocks.debt, node])
    if highest > guard.limit:
        choose_by_weight(states, env, guard.rule, actions[env])
    return highest > guard.limit


@allocation_free
def _rule(states: Ints, parameters: _Parameters, memory: Ints, actions: Ints) -> None:
    model, relaxation, scales, masked, blocks, shared, mlp, guard, room = parameters
    scratch, listed, count = room.scratch, room.listed, room.features.shape[1]
    for env in range(len(states)):
        if _hand_over(states, env, guard, actions):
            continue
        state = states[env : env + 1]
        appraise(state, 0, model, relaxation, relaxation.chains, 0, scratch.rows)
        write_features(
            state, 0, model, model.options, relaxation, scales, 0, scratch, listed, room.features
        )
        _score_shared(shared, room.features[:blocks], room)
        _score_mlp(mlp, room.features[:blocks], room)
        best, free = count, vacancies(state, 0, model, model.options, 0)
        for place in range(count - 1, -1, -1):
            node = node_at(listed, 0, place)
            if room.scores[place] >= room.scores[best] and (
                not masked or can_help(state, 0, node, model, model.options, 0, free)
            ):
                best = place
        actions[env, 0] = node_at(listed, 0, best)


class Agent(Policy):
    """A trained agent for one network, as `load_agent` returns it.

    It takes the default observation, derives the features, and picks the best-scored action.
    """

    _sees_debts = True
    _supports = options_up_to(2)

    def __init__(self, weights: Weights, network: NetworkLike) -> None:
        super().__init__(network)
        seen = self.network
        if not has_options(seen):
            weights = weights.plain or weights
            if not relax(seen).totals[0, BY_HAND]:
                seen = with_dropping(seen)  # It is too large to solve as it is.
        self._places = min(weights.shortlist or len(seen), len(seen))
        self._listing, self._feature_count = weights.shortlist > 0, feature_count(layout_of(seen))
        self._width = LANES + max(map(len, weights.layers))
        shared = mlp = None
        if weights.architecture == "nodes":
            *wide, node, idle = weights.layers
            shared = _Shared._make([*map(packed, wide), node[0].copy(), idle[0].copy()])
        elif (size := len(weights.layers[-1]) - 1) == self._places:
            mlp = _Mlp(*map(packed, weights.layers))
        else:
            raise InputError(
                f"this agent is an MLP for {size} nodes, and the network has {len(seen)}"
            )
        blocks, relaxation = min(weights.blocks, self._feature_count), relax(seen)
        fixed = model_of(seen), relaxation, scales_of(seen, relaxation)
        guarded = weights.debt_limit and is_on(seen, "min_throughputs")
        guard = _Guard(weights.debt_limit * ONE, weights_of(seen)) if guarded else None
        self._rule = _rule
        self._parameters = _Parameters(
            *fixed, weights.masked, blocks, shared, mlp, guard, self._room()
        )

    def _room(self) -> _Room:
        places, width = self._places, self._width - 1 & -LANES
        shapes = (self._feature_count, places), (places, width), 2 * width, (2, width)
        return _Room(
            scratch_for(self._size, layout_of(self.network)),
            np.full((1, places + 1), self._size, dtype=np.int64) if self._listing else None,
            *(np.zeros(shape, np.float32) for shape in (*shapes, places + LANES)),
        )

    def _private_parameters(self) -> _Parameters:
        return self._parameters._replace(room=self._room())
