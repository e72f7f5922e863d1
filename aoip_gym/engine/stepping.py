"""The kernel that steps a batch: the transition, then rewards, masks and observations.

Each is a short loop of its own, which the compiler can keep in registers. They take turns on a
few environments at a time, so that those are still in the nearest cache.
"""

from typing import Any, NamedTuple

from aoip_gym.model.blocks import AOIP, MAX_OBSERVED_AGE, ONE, debt_of, observe
from aoip_gym.model.draws import advance
from aoip_gym.model.dynamics import can_help
from aoip_gym.model.parameters import Model, Options
from aoip_gym.relaxation.features import Scratch, appraise, write_features
from aoip_gym.relaxation.results import Relaxation
from aoip_gym.relaxation.scales import Scales
from aoip_gym.support.arrays import Floats, Ints, Masks, Singles, int32, unsigned
from aoip_gym.support.compiling import inlined, lean, reshaped

STAND_STILL = -1  # In place of an action: report the state without playing a slot.

_CELLS_AT_ONCE = 3200


class Shaping(NamedTuple):
    """What the regret and the features need.

    Attributes:
        regrets: N times the regret that each action would have in each environment now.
        scratch: One for each of two threads.
        listed: With a shortlist, the node of each action in each environment now.
    """

    gives_regret: bool
    gives_features: bool
    relaxation: Relaxation
    scales: Scales
    regrets: Floats
    scratch: tuple[Scratch, Scratch]
    listed: Ints | None


class Stage(NamedTuple):
    """All that a batch's steps read and change.

    Attributes:
        numbers: 0, 1, 2 and so on. Looping over a range, LLVM would check once for all the
            environments whether the blocks overlap, find that they do, and give up SIMD.
        unrolled: As long as the number of nodes if the kernel is compiled for that, else empty.
    """

    model: Model
    shaping: Shaping | None
    states: Ints
    actions: Ints
    streams: Ints
    figures: Any
    numbers: Ints
    unrolled: tuple[bool, ...]


@inlined
def _row(model: Model, env: int) -> int:
    return env * unsigned(len(model.weights) > 1)


@inlined
def _play(envs: Ints, stage: Stage, states: Ints) -> None:
    model, size = stage.model, states.shape[2]
    for env in envs:
        action, row, figures = stage.actions[env], _row(model, env), stage.figures[env]
        if action != STAND_STILL:
            node = unsigned(min(action, size - 1))
            useful = (action == size) | can_help(states, env, node, model, model.options, row)
            arrives, _ = advance(states, env, action, model, model.options, row, stage.streams)
            figures["wasteful"], figures["delivered"] = not useful, arrives


@inlined
def _score(envs: Ints, stage: Stage, states: Ints) -> None:
    for env in envs:
        row, figures, cost = _row(stage.model, env), stage.figures[env], 0.0
        for node in range(states.shape[2]):
            cost += stage.model.weights[row, node] * states[env, AOIP, node]
        cost /= states.shape[2]
        if stage.actions[env] != STAND_STILL:
            figures["reward"] = -cost
            figures["slots"] += 1
            figures["total"] += cost
        figures["average_aoip"] = figures["total"] / figures["slots"] if figures["slots"] else cost


@inlined
def _mask(envs: Ints, model: Model, states: Ints, masks: Masks) -> None:
    for env in envs:
        row = _row(model, env)
        for node in range(states.shape[2]):
            masks[env, node] = can_help(states, env, node, model, model.options, row)
        masks[env, states.shape[2]] = 1


@inlined
def _show_fractions(
    envs: Ints, stage: Stage, options: Options | None, states: Ints, shown: Singles, show: bool
) -> None:
    if options is None:
        return
    size, blocks = states.shape[2], stage.model.blocks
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
            stage.figures[env]["cost"] = total / (ONE * size)


@inlined
def _places(listed: Ints | None, size: int) -> int:
    return size if listed is None else listed.shape[1] - 1


@inlined
def _shape(
    envs: Ints, stage: Stage, shaping: Shaping | None, states: Ints, out: Singles, thread: int
) -> bool:
    """Give the regret and the features where they are asked for, and say if features were."""
    if shaping is None:
        return False
    model, size, scratch = stage.model, states.shape[2], shaping.scratch[thread]
    relaxation, scales, listed = shaping.relaxation, shaping.scales, shaping.listed
    places = _places(listed, size)
    shown = reshaped(out, (len(out), out.shape[1] // places, places))
    for env in envs:
        action, row = stage.actions[env], _row(model, env)
        if shaping.gives_regret and action != STAND_STILL:
            stage.figures[env]["reward"] = (0.0 - shaping.regrets[env, action]) / size
        waiting = appraise(states, env, model, relaxation, row, scratch)
        for node in range(size):
            shaping.regrets[env, node] = waiting - scratch.savings[node]
        shaping.regrets[env, size] = waiting + relaxation.price[row]
        if shaping.gives_features:
            write_features(states, env, model, relaxation, scales, row, scratch, listed, shown[env])
    return shaping.gives_features


@lean
def step(start: int, stop: int, stage: Stage, observations: Singles, masks: Masks) -> None:
    """Play the checked actions of environments `start` to `stop`, and write what they return."""
    count, blocks, size = stage.states.shape
    size = len(stage.unrolled) or size
    states, width = reshaped(stage.states, (count, blocks, size)), blocks * size
    shown = reshaped(observations, (count, observations.shape[1] // size, size))
    cells, observed = reshaped(states, (states.size,)), reshaped(shown, (shown.size,))
    stride = max(_CELLS_AT_ONCE // width, 1)
    for first in range(start, stop, stride):
        last = min(first + stride, stop)
        envs = stage.numbers[first:last]
        _play(envs, stage, states)
        _score(envs, stage, states)
        _mask(envs, stage.model, states, masks)
        default = not _shape(envs, stage, stage.shaping, states, observations, int(start > 0))
        if default:
            observe(cells[first * width : last * width], observed[first * width : last * width])
        _show_fractions(envs, stage, stage.model.options, states, shown, default)


@lean
def write_masks(envs: Ints, model: Model, states: Ints, masks: Masks) -> None:
    """Write the masks alone."""
    _mask(envs, model, states, masks)
