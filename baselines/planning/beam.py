"""Beam search on accumulated regret. It suits networks whose processors are the bottleneck."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoip_gym.baselines.planning.cycles import CycleProblem
from aoip_gym.jit.compiling import inlined, kernel
from aoip_gym.relaxation.dropping import PricedNode, idle_value
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.progress import advance_by, working

_BRANCHES = 3  # How many nodes each state tries, besides idling.
_FORESIGHT = 0.7  # The share of a clash's regret that is charged as soon as it is foreseen.
_BUSY = -1e300
_WORK_PER_CALL = 10**7  # Python sees Ctrl-C only between calls of a kernel.


class _Beam(NamedTuple):
    """The states kept, in two layers that take turns as the present and the next."""

    ages: Ints
    scores: Floats
    salt: Ints  # Hashes a state, so that duplicates merge.
    parents: NDArray[np.int16]
    actions: NDArray[np.int32]


@inlined
def _clash(ages: Ints, problem: CycleProblem, sender: int) -> float:
    """The regret to come if the sender's next packet is due in the same slot as another's."""
    dearest = 0.0
    for node in range(len(ages)):
        clashes = problem.periods[node] - ages[node] == problem.periods[sender]
        dearest = max(dearest, problem.delay_costs[node] if clashes else 0.0)
    return min(dearest, problem.delay_costs[sender])


@inlined
def _weigh(ages: Ints, problem: CycleProblem, gains: Floats) -> float:
    """Write each node's gain from sending. Return the part of the regret that actions share."""
    price = problem.price
    shared = 0.0
    due = 0.0
    dearest = 0.0
    for node in range(len(ages)):
        own = PricedNode(
            float(problem.times[node]), problem.weights[node], 1.0, price, problem.costs[node]
        )
        gain = idle_value(own, ages[node] + 1.0) - price
        gains[node] = gain if ages[node] >= problem.times[node] else _BUSY
        shared += max(gains[node], 0.0)
    for node in range(len(ages)):
        cost = problem.delay_costs[node] if ages[node] == problem.periods[node] else 0.0
        due = due + cost
        dearest = max(dearest, cost)
    return shared - _FORESIGHT * (due - dearest)  # Refund the clash that has now come.


@kernel
def _search(beam: _Beam, problem: CycleProblem, count: int, start: int, stop: int) -> int:
    _, width, size = beam.ages.shape
    room = width * (_BRANCHES + 1)
    scores = np.empty(room)
    gains = np.empty(size)
    parents, actions, hashes = np.empty((3, room), dtype=np.int64)
    seen = np.empty(4 * room + 1, dtype=np.int64)
    for slot in range(start, stop):
        now = slot % 2
        children = 0
        for parent in range(count):
            ages = beam.ages[now, parent]
            hashed = 0
            shared = beam.scores[now, parent] + _weigh(ages, problem, gains)
            for node in range(size):
                hashed += beam.salt[node] * ages[node]
            action = size
            score = shared + problem.price
            child_hash = hashed
            for _ in range(_BRANCHES + 1):
                scores[children] = score
                hashes[children] = child_hash
                parents[children] = parent
                actions[children] = action
                children += 1
                action = int(np.argmax(gains))
                if gains[action] == _BUSY:
                    break
                score = shared - gains[action] + _FORESIGHT * _clash(ages, problem, action)
                gains[action] = _BUSY
                child_hash = hashed - beam.salt[action] * ages[action]

        order = np.argsort(scores[:children])
        count = 0
        seen[:] = 0
        for child in order:
            bucket = hashes[child] % len(seen)
            if seen[bucket] == hashes[child] | 1:
                continue
            seen[bucket] = hashes[child] | 1
            for node in range(size):
                beam.ages[1 - now, count, node] = beam.ages[now, parents[child], node] + 1
            if actions[child] < size:
                beam.ages[1 - now, count, actions[child]] = 1
            beam.scores[1 - now, count] = scores[child] - scores[order[0]]
            beam.parents[slot, count] = parents[child]
            beam.actions[slot, count] = actions[child]
            count += 1
            if count == width:
                break
    return count


@kernel
def _best_path(beam: _Beam) -> Ints:
    path = np.empty(len(beam.actions), dtype=np.int64)
    state = 0
    for slot in range(len(path) - 1, -1, -1):
        path[slot] = beam.actions[slot, state]
        state = beam.parents[slot, state]
    return path


def beam_search(problem: CycleProblem, slots: int, width: int, rng: np.random.Generator) -> Ints:
    """A run of `slots` actions with little regret, from random ages."""
    size = len(problem.times)
    beam = _Beam(
        np.zeros((2, width, size), dtype=np.int64),
        np.zeros((2, width)),
        rng.integers(2**62, size=size),
        np.zeros((slots, width), dtype=np.int16),
        np.zeros((slots, width), dtype=np.int32),
    )
    beam.ages[0, 0] = rng.integers(1, problem.periods + 1)
    count = 1
    stride = 1 + _WORK_PER_CALL // (width * (size + 50))
    with working("Beam search", slots):
        for start in range(0, slots, stride):
            count = _search(beam, problem, count, start, min(start + stride, slots))
            advance_by(stride)
    return _best_path(beam)
