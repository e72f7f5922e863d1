"""The kernel that steps a batch: the transition, then rewards, masks and observations.

Each is a short loop of its own, which the compiler can keep in registers. They take turns on a
few environments at a time, so that those are still in the nearest cache.
"""

from aoip_gym.model.dynamics import AOIP, BUSY, advance, observe
from aoip_gym.support.arrays import Bools, Floats, Ints, Masks, Singles, unsigned
from aoip_gym.support.compiling import lean

# The rows of `figures`, which has one column per environment.
FIGURE_COUNT = 7
REWARD, AVERAGE, BOUND, WASTEFUL, DELIVERED, SLOTS, _TOTAL = range(FIGURE_COUNT)

STAND_STILL = -1  # In place of an action: report the state without playing a slot.

_CELLS_AT_ONCE = 3200


@lean
def _play(
    envs: range,
    states: Ints,
    actions: Ints,
    times: Ints,
    success: Floats,
    unmasked: Bools,
    on_busy: int,
    streams: Ints,
    figures: Floats,
) -> None:
    for env in envs:
        if actions[env] != STAND_STILL:
            row = env * unsigned(len(times) > 1)
            met_busy, figures[DELIVERED, env] = advance(
                states, env, actions[env], times, success, row, on_busy, streams
            )
            figures[WASTEFUL, env] = met_busy > unmasked[row]


@lean
def _score(envs: range, states: Ints, actions: Ints, weights: Floats, figures: Floats) -> None:
    for env in envs:
        row, cost = env * unsigned(len(weights) > 1), 0.0
        for node in range(states.shape[2]):
            cost += weights[row, node] * states[env, AOIP, node]
        cost /= states.shape[2]
        if actions[env] != STAND_STILL:
            figures[REWARD, env] = -cost
            figures[SLOTS, env] += 1
            figures[_TOTAL, env] += cost
        slots = figures[SLOTS, env]
        figures[AVERAGE, env] = figures[_TOTAL, env] / slots if slots else cost


@lean
def _mask(envs: range, states: Ints, unmasked: Bools, masks: Masks) -> None:
    for env in envs:
        allowed = unmasked[env * unsigned(len(unmasked) > 1)]
        for node in range(states.shape[2]):
            masks[env, node] = allowed | (states[env, BUSY, node] == 0)
        masks[env, states.shape[2]] = 1


@lean
def step(
    start: int,
    stop: int,
    states: Ints,
    actions: Ints,
    times: Ints,
    weights: Floats,
    success: Floats,
    unmasked: Bools,
    on_busy: int,
    streams: Ints,
    figures: Floats,
    observations: Singles,
    masks: Masks,
) -> None:
    """Play the checked actions of environments `start` to `stop`, and write what they return."""
    width = observations.shape[1]
    cells, observed = states.reshape(-1), observations.reshape(-1)
    stride = max(_CELLS_AT_ONCE // width, 1)
    for first in range(start, stop, stride):
        last = min(first + stride, stop)
        envs = range(unsigned(first), unsigned(last))
        _play(envs, states, actions, times, success, unmasked, on_busy, streams, figures)
        _score(envs, states, actions, weights, figures)
        _mask(envs, states, unmasked, masks)
        observe(cells[first * width : last * width], observed[first * width : last * width])
