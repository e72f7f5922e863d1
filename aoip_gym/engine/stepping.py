"""The kernel that steps a batch: the transition, then rewards, masks and observations.

Each is a short loop of its own, which the compiler can keep in registers. They take turns on a
few environments at a time, so that those are still in the nearest cache.
"""

from typing import NamedTuple

from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import allocation_free, inlined, reshaped, unrolling
from aoip_gym.model.blocks import MAX_OBSERVED_AGE, ONE, debt_of, observe
from aoip_gym.model.costs import is_penalised, mean_aoip, mean_penalty
from aoip_gym.model.dynamics import FATE, play
from aoip_gym.model.masks import is_wasteful, write_mask
from aoip_gym.model.parameters import (
    UNSHARED,
    Model,
    Options,
    channel_count,
    processor_count,
)
from aoip_gym.relaxation.results import Relaxation
from aoip_gym.signals.advantages import appraise
from aoip_gym.signals.features import Scratch, write_features
from aoip_gym.signals.regret import offer, settle
from aoip_gym.signals.scales import Scales
from aoip_gym.support.arrays import Bools, Floats, Ints, Masks, Singles, int32

# The rows of `Episodes.figures` and `Episodes.flags`. The DEBT is the nodes' mean.
REWARD, BOUND, AVERAGE_AOIP, DEBT, AVERAGE_PENALTY, TOTAL_AOIP, TOTAL_PENALTY, SLOTS = range(8)
WASTEFUL, DELIVERED = range(2)

_CELLS_AT_ONCE = 3200


@bundle
class Signals(NamedTuple):
    """What the regret and the features need.

    Attributes:
        offers: For each environment, what `regret.offer` wrote.
        unshared: Where processors are shared, the states as they would be with enough of them.
        scratch: One for each of two threads.
        listed: With a shortlist, the node of each action in each environment now.
    """

    gives_regret: bool
    gives_features: bool
    relaxation: Relaxation
    scales: Scales
    offers: Floats
    unshared: Ints
    scratch: tuple[Scratch, Scratch]
    listed: Ints | None


@bundle
class Episodes(NamedTuple):
    """All that a batch's steps read and change.

    Attributes:
        actions: Of shape (environment, channel).
        numbers: 0, 1, 2 and so on. Looping over a range, LLVM would check once for all the
            environments whether the blocks overlap, find that they do, and give up SIMD.
        unrolled: As long as the number of nodes if the kernel is compiled for that, else empty.
    """

    model: Model
    signals: Signals | None
    states: Ints
    actions: Ints
    traffic: Ints
    streams: Ints
    figures: Floats
    flags: Bools
    numbers: Ints
    unrolled: tuple[bool, ...]


@inlined
def _row(model: Model, env: int) -> int:
    return env * (len(model.weights) > 1)


@inlined
def _play(envs: Ints, episodes: Episodes, states: Ints, supposed: bool) -> None:
    """If it is only `supposed`, with enough processors for all, and without using up any draws."""
    model, streams, flags = episodes.model, episodes.streams, episodes.flags
    options, channels = model.options, channel_count(model.options)
    actions = reshaped(episodes.actions, (len(states), channels))
    traffic = reshaped(episodes.traffic, (len(states), FATE + 1, channels))
    for env in envs:
        row, stream = _row(model, env), streams[env]
        flags[WASTEFUL, env] = is_wasteful(states, env, actions, model, options, row)
        processors = UNSHARED if supposed else processor_count(options, row)
        flags[DELIVERED, env] = play(
            states, env, actions, model, options, row, processors, streams, None, traffic
        )
        if supposed:
            streams[env] = stream


@inlined
def _play_all(envs: Ints, episodes: Episodes, signals: Signals | None, states: Ints) -> None:
    if signals is None:
        _play(envs, episodes, states, False)
        return
    twice = len(signals.unshared) > 0
    for env in envs[: len(envs) * twice]:
        for block in range(states.shape[1]):
            for node in range(states.shape[2]):
                signals.unshared[env, block, node] = states[env, block, node]
    for turn in range(1 - twice, 2):
        played = reshaped(states if turn else signals.unshared, states.shape)
        _play(envs, episodes, played, not turn)


@inlined
def _charge(figures: Floats, env: int, played: bool, cost: float, total: int, average: int) -> None:
    """Give the slot's reward, and keep these two of the figures up to date."""
    if played:
        figures[REWARD, env] = -cost
        figures[total, env] += cost
    slots = figures[SLOTS, env]
    figures[average, env] = figures[total, env] / slots if slots else cost


@inlined
def _score(envs: Ints, episodes: Episodes, states: Ints, played: bool) -> None:
    model, figures = episodes.model, episodes.figures
    for env in envs:
        figures[SLOTS, env] += played
        cost = mean_aoip(states, env, model, _row(model, env))
        _charge(figures, env, played, cost, TOTAL_AOIP, AVERAGE_AOIP)
    _score_penalties(envs, episodes, model.options, states, played)


@inlined
def _score_penalties(
    envs: Ints, episodes: Episodes, options: Options | None, states: Ints, played: bool
) -> None:
    if options is None:
        return
    figures = episodes.figures
    for env in envs[: len(envs) * options.extended]:
        row = _row(episodes.model, env)
        figures[AVERAGE_PENALTY, env] = figures[AVERAGE_AOIP, env]
        if is_penalised(options, row):
            cost = mean_penalty(states, env, episodes.model, options, row)
            _charge(figures, env, played, cost, TOTAL_PENALTY, AVERAGE_PENALTY)


@inlined
def _mask(envs: Ints, model: Model, states: Ints, masks: Masks) -> None:
    """A row has a mask for each channel. Those beyond the free ones allow only idling."""
    width, channels = states.shape[2] + 1, channel_count(model.options)
    for env in envs:
        row = _row(model, env)
        free = write_mask(states, env, model, model.options, row, masks[env])
        for channel in range(1, channels):
            first, later = masks[env], masks[env][channel * width :]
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
    size, blocks = states.shape[2], episodes.model.blocks
    for env in envs:
        for node in range(size if blocks.chance and show else 0):
            shown[env, blocks.chance, node] = int32(states[env, blocks.chance, node]) / ONE
        if blocks.debt:
            total = 0
            for node in range(size):
                total += states[env, blocks.debt, node]
            for node in range(size if show else 0):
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
    model, size, scratch = episodes.model, states.shape[2], signals.scratch[thread]
    relaxation, scales = signals.relaxation, signals.scales
    listed, offers = signals.listed, signals.offers
    places, chains, options = _places(listed, size), relaxation.chains, model.options
    shown = reshaped(out, (len(out), out.shape[1] // places, places))
    for env in envs:
        row = _row(model, env)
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
        waiting = appraise(states, env, model, relaxation, chains, row, scratch.rows)
        offer(states, env, model, options, relaxation, chains, row, waiting, scratch.rows, offers)
        if signals.gives_features:
            write_features(
                states, env, model, options, relaxation, scales, row, scratch, listed, shown[env]
            )
    return signals.gives_features


@allocation_free
def step(
    start: int, stop: int, episodes: Episodes, plays: bool, observations: Singles, masks: Masks
) -> None:
    """Write what environments `start` to `stop` return, after their actions if this `plays`."""
    count, blocks, size = episodes.states.shape
    size = len(episodes.unrolled) or size
    states, width = reshaped(episodes.states, (count, blocks, size)), blocks * size
    shown = reshaped(observations, (count, observations.shape[1] // size, size))
    cells, observed = reshaped(states, (states.size,)), reshaped(shown, (shown.size,))
    stride = max(_CELLS_AT_ONCE // width, 1)
    for first in range(start, stop, stride):
        last = min(first + stride, stop)
        envs = episodes.numbers[first:last]
        if plays:
            _play_all(envs, episodes, episodes.signals, states)
        _score(envs, episodes, states, plays)
        _mask(envs, episodes.model, states, masks)
        default = not _signal(
            envs, episodes, episodes.signals, states, plays, observations, int(start > 0)
        )
        if default:
            observe(cells[first * width : last * width], observed[first * width : last * width])
        _show_fractions(envs, episodes, episodes.model.options, states, shown, default)


unrolled_step = unrolling(step)
"""For `Episodes.unrolled`."""


@allocation_free
def write_masks(envs: Ints, model: Model, states: Ints, masks: Masks) -> None:
    """Write the masks alone."""
    _mask(envs, model, states, masks)
