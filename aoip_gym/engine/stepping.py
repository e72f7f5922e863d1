"""The kernel that steps a batch: the transition, then rewards, masks and observations.

Each is a short loop of its own, which the compiler can keep in registers. They take turns on a
few environments at a time, so that those are still in the nearest cache.
"""

from typing import NamedTuple

import numpy as np

from aoip_gym.jit.bundles import Constant, bundle
from aoip_gym.jit.compiling import allocation_free, inlined, reshaped
from aoip_gym.model.blocks import AOIP, MAX_OBSERVED_AGE, ONE, debt_of, observe
from aoip_gym.model.costs import mean_aoip, mean_penalty, penalty_at
from aoip_gym.model.dynamics import play
from aoip_gym.model.masks import is_wasteful, write_mask
from aoip_gym.model.parameters import (
    Model,
    Options,
    channel_count,
    row_of,
)
from aoip_gym.model.world import Hidden, Traffic, World
from aoip_gym.relaxation.results import Relaxation
from aoip_gym.signals.advantages import appraise
from aoip_gym.signals.features import Scratch, write_features
from aoip_gym.signals.regret import offer, settle
from aoip_gym.signals.scales import Scales
from aoip_gym.support.arrays import Bools, Floats, Ints, Masks, Singles, int32

# The rows of `Episodes.figures`.
REWARD = 0
BOUND = 1
AVERAGE_AOIP = 2
DEBT = 3  # The nodes' mean.
AVERAGE_PENALTY = 4
TOTAL_AOIP = 5
TOTAL_PENALTY = 6
SLOTS = 7
# The rows of `Episodes.flags`.
WASTEFUL = 0
DELIVERED = 1

_CELLS_AT_ONCE = 3200


@bundle
class Signals(NamedTuple):
    """What the regret and the features need.

    Attributes:
        offers: For each environment, what `regret.offer` wrote.
        unshared: Where processors are shared, the states as they would be with enough of them.
        unshared_model: The model with enough of them.
        scratch: One for each of two threads.
        listed: With a shortlist, the node of each action in each environment now.
    """

    gives_regret: bool
    gives_features: bool
    relaxation: Relaxation
    scales: Scales
    offers: Floats
    unshared: Ints
    unshared_model: Model
    scratch: tuple[Scratch, Scratch]
    listed: Ints | None


@bundle
class Episodes(NamedTuple):
    """All that a batch's steps read and change.

    Attributes:
        states: With the next three, the `World`.
        numbers: 0, 1, 2 and so on. Looping over a range, LLVM would check once for all the
            environments whether the blocks overlap, find that they do, and give up SIMD.
        block_count: With `size`, the shape of one state. `specialised` makes them constants.
    """

    model: Model
    signals: Signals | None
    states: Ints
    actions: Ints
    traffic: Traffic
    hidden: Hidden
    figures: Floats
    flags: Bools
    numbers: Ints
    block_count: int
    size: int


def specialised(episodes: Episodes) -> Episodes:
    """The same arrays, in a type for which `step` is compiled for their size and their blocks."""
    signals = episodes.signals
    if signals is not None:
        signals = signals._replace(unshared_model=_with_constants(signals.unshared_model))
    return episodes._replace(
        model=_with_constants(episodes.model),
        signals=signals,
        block_count=Constant(episodes.block_count),
        size=Constant(episodes.size),
    )


def _with_constants(model: Model) -> Model:
    options = model.options
    if options is not None:
        options = options._replace(channels=Constant(options.channels))
    blocks = model.blocks._make(map(Constant, model.blocks))
    return model._replace(on_busy=Constant(model.on_busy), blocks=blocks, options=options)


@inlined
def _judge_actions(envs: Ints, episodes: Episodes, states: Ints) -> None:
    model = episodes.model
    actions = reshaped(episodes.actions, (len(states), channel_count(model.options)))
    for env in envs:
        episodes.flags[WASTEFUL, env] = is_wasteful(
            states, env, actions, episodes.traffic, model, model.options, row_of(model, env)
        )


@inlined
def _play(envs: Ints, episodes: Episodes, model: Model, states: Ints, supposed: bool) -> None:
    """Play these states. A slot that is only `supposed` uses up no random numbers."""
    options = model.options
    hidden = episodes.hidden
    actions = reshaped(episodes.actions, (len(states), channel_count(options)))
    world = World(states, actions, episodes.traffic, hidden)
    for env in envs:
        stream = hidden.streams[env]
        level_stream = hidden.level_streams[env]
        episodes.flags[DELIVERED, env] = play(world, env, model, options, None)
        if supposed:
            hidden.streams[env] = stream
            hidden.level_streams[env] = level_stream


@inlined
def _play_all(envs: Ints, episodes: Episodes, signals: Signals | None, states: Ints) -> None:
    """Play the slot. The regret of shared processors first needs it played with enough of them."""
    if signals is None:
        _play(envs, episodes, episodes.model, states, False)
        return
    supposes = len(signals.unshared) > 0
    if supposes:
        for env in envs:
            for block in range(states.shape[1]):
                for node in range(states.shape[2]):
                    signals.unshared[env, block, node] = states[env, block, node]
    # A loop, because a second call would be a second copy of the transition to compile.
    turns = 2 if supposes else 1
    for turn in range(turns):
        supposed = supposes and turn == 0
        model = signals.unshared_model if supposed else episodes.model
        played = reshaped(signals.unshared if supposed else states, states.shape)
        _play(envs, episodes, model, played, supposed)


@inlined
def _charge(figures: Floats, env: int, played: bool, cost: float, total: int, average: int) -> None:
    """Give the slot's reward. Until an episode has a slot, its average is the start's cost."""
    if played:
        figures[REWARD, env] = -cost
        figures[total, env] += cost
    else:
        figures[average, env] = cost


@inlined
def _average(figures: Floats, env: int, total: int, average: int) -> None:
    slots = figures[SLOTS, env]
    if slots:
        figures[average, env] = figures[total, env] / slots


@inlined
def _score(envs: Ints, episodes: Episodes, states: Ints, played: bool) -> None:
    model = episodes.model
    figures = episodes.figures
    for env in envs:
        figures[SLOTS, env] += played
        cost = mean_aoip(states, env, model, row_of(model, env))
        _charge(figures, env, played, cost, TOTAL_AOIP, AVERAGE_AOIP)
    first = int(np.int64(envs[0]))
    for env in range(first, first + len(envs)):  # Over a range, these divisions use SIMD.
        _average(figures, env, TOTAL_AOIP, AVERAGE_AOIP)
    _score_penalties(envs, episodes, model.options, states, played)


@inlined
def _score_penalties(
    envs: Ints, episodes: Episodes, options: Options | None, states: Ints, played: bool
) -> None:
    if options is None:
        return
    if not options.extended:
        return
    figures = episodes.figures
    for env in envs:
        row = row_of(episodes.model, env)
        figures[AVERAGE_PENALTY, env] = figures[AVERAGE_AOIP, env]
        if options.penalised[row]:
            cost = mean_penalty(states, env, episodes.model, options, row)
            _charge(figures, env, played, cost, TOTAL_PENALTY, AVERAGE_PENALTY)
            _average(figures, env, TOTAL_PENALTY, AVERAGE_PENALTY)


@inlined
def _mask(envs: Ints, model: Model, states: Ints, masks: Masks) -> None:
    """A row has a mask for each channel. Those beyond the free ones allow only idling."""
    width = states.shape[2] + 1
    channels = channel_count(model.options)
    for env in envs:
        row = row_of(model, env)
        free = write_mask(states, env, model, model.options, row, masks[env])
        for channel in range(1, channels):
            first = masks[env]
            later = masks[env][channel * width :]
            for node in range(width - 1):
                later[node] = first[node] & (channel < free)
            later[width - 1] = 1


@inlined
def _show_fractions(
    envs: Ints,
    episodes: Episodes,
    options: Options | None,
    states: Ints,
    shown: Singles,
    show: bool,
) -> None:
    if options is None:
        return
    size = states.shape[2]
    blocks = episodes.model.blocks
    for env in envs:
        if blocks.chance and show:
            for node in range(size):
                chance = np.float32(int32(states[env, blocks.chance, node]))
                shown[env, blocks.chance, node] = chance * np.float32(1 / ONE)
        if blocks.debt:
            total = 0
            for node in range(size):
                total += states[env, blocks.debt, node]
            if show:
                for node in range(size):
                    debt = debt_of(states, env, node, blocks)
                    shown[env, blocks.debt, node] = min(debt, float(MAX_OBSERVED_AGE))
            episodes.figures[DEBT, env] = total / (ONE * size)


@inlined
def _places(listed: Ints | None, size: int) -> int:
    return size if listed is None else listed.shape[1] - 1


@inlined
def _signal(
    envs: Ints,
    episodes: Episodes,
    signals: Signals | None,
    states: Ints,
    played: bool,
    out: Singles,
    thread: int,
) -> bool:
    """Give the regret and the features where they are asked for, and say if features were."""
    if signals is None:
        return False
    model = episodes.model
    size = states.shape[2]
    scratch = signals.scratch[thread]
    relaxation = signals.relaxation
    scales = signals.scales
    listed = signals.listed
    offers = signals.offers
    places = _places(listed, size)
    chains = relaxation.chains
    options = model.options
    shown = reshaped(out, (len(out), out.shape[1] // places, places))
    for env in envs:
        row = row_of(model, env)
        if signals.gives_regret and played:
            regret = settle(
                states,
                env,
                signals.unshared,
                model,
                relaxation,
                chains,
                row,
                episodes.traffic,
                offers,
            )
            episodes.figures[REWARD, env] = (0.0 - regret) / size
        waiting = appraise(
            states, env, model, relaxation, chains, row, scratch.numbers, scratch.rows
        )
        offer(states, env, model, options, relaxation, row, waiting, scratch.rows, offers)
        if signals.gives_features:
            write_features(
                states, env, model, options, relaxation, scales, row, scratch, listed, shown[env]
            )
    return signals.gives_features


@allocation_free
def step(
    start: int, stop: int, episodes: Episodes, plays: bool, observations: Singles, masks: Masks
) -> bool:
    """Write what environments `start` to `stop` return, after their actions if this `plays`.

    A lone environment's action is checked here. If it is out of range, this only returns False.
    """
    count = len(episodes.states)
    blocks = episodes.block_count
    size = episodes.size
    if plays and count == 1:
        for channel in range(episodes.actions.shape[1]):
            if not 0 <= episodes.actions[0, channel] <= size:
                return False
    states = reshaped(episodes.states, (count, blocks, size))
    width = blocks * size
    shown = reshaped(observations, (count, observations.shape[1] // size, size))
    cells = reshaped(states, (states.size,))
    observed = reshaped(shown, (shown.size,))
    stride = max(_CELLS_AT_ONCE // width, 1)
    for first in range(start, stop, stride):
        last = min(first + stride, stop)
        envs = episodes.numbers[first:last]
        if plays:
            _judge_actions(envs, episodes, states)
            _play_all(envs, episodes, episodes.signals, states)
        _score(envs, episodes, states, plays)
        _mask(envs, episodes.model, states, masks)
        default = not _signal(
            envs, episodes, episodes.signals, states, plays, observations, int(start > 0)
        )
        if default:
            observe(cells[first * width : last * width], observed[first * width : last * width])
        _show_fractions(envs, episodes, episodes.model.options, states, shown, default)
    return True


@allocation_free
def write_masks(envs: Ints, model: Model, states: Ints, masks: Masks) -> None:
    """Write the masks alone."""
    _mask(envs, model, states, masks)


@allocation_free
def write_node_costs(model: Model, states: Ints, costs: Floats) -> None:
    """Write each node's weight times its penalty, with a row for each environment."""
    for env in range(len(states)):
        row = row_of(model, env)
        for node in range(states.shape[2]):
            age = float(states[env, AOIP, node])
            costs[env, node] = model.weights[row, node] * penalty_at(model.options, row, node, age)
