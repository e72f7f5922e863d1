"""Whittle's indices, held to a solver that shares nothing with ours."""

import numpy as np
import pytest

from aoip_gym import Network
from aoip_gym.baselines import Whittle
from aoip_gym.baselines.whittle import index_of, state_numbers
from aoip_gym.model.blocks import BLOCKS, block_names

from helpers.reference import chances_of, make

CAP = 70


def preempting(node):
    """A state is (AoIP, progress, busy), with the end of a service known in its last slot."""
    times, (success,) = chances_of(node.processing_times[0]), node.success_probabilities

    def serving(aoip, progress):
        ends = times.get(progress, 0) / sum(p for time, p in times.items() if time >= progress)
        return [(ends, (aoip, progress, 0)), (1 - ends, (aoip, progress, 1))]

    def moves(state, sends):
        aoip, progress, busy = state
        aoip = min((progress if progress and not busy else aoip) + 1, CAP)
        otherwise = serving(aoip, progress + 1) if busy else [(1, (aoip, 0, 0))]
        arrives = sends * success
        return [(arrives * p, each) for p, each in serving(aoip, 1)] + [
            ((1 - arrives) * p, each) for p, each in otherwise
        ]

    return moves, lambda seen: (seen["aoip"], seen["progress"], seen["busy"])


def sampling(node):
    """A state is (the age of the last packet started, its progress, the age of the sample)."""
    (time,), (success,) = node.processing_times, node.success_probabilities
    (taken,) = node.sample_probabilities

    def moves(state, sends):
        age, progress, sample = state
        busy = 0 < progress < time
        starts = success * (sends and not busy and sample < age)
        ways = (starts, sample + 1, 1), (1 - starts, age + 1, (progress + 1) * busy)
        return [
            (p * q, (min(age, CAP), progress, min(later, 25)))
            for p, age, progress in ways
            for q, later in ((taken, 0), (1 - taken, sample + 1))
        ]

    return moves, lambda seen: (
        seen["serving"] or seen["aoip"],
        seen["progress"],
        seen["sample_age"],
    )


def bursty(node):
    """A state is (the age of the last packet started, its progress, the link's chance)."""
    (time,), (mean,) = node.processing_times, node.success_probabilities
    memory = 1 - 1 / (mean * node.burst_lengths[0])
    grid = np.r_[
        mean - mean * memory ** np.arange(16), mean + (1 - mean) * memory ** np.arange(16), mean
    ]

    def nearest(chance):
        return grid[abs(grid - chance).argmin()] if abs(chance - mean) > 0.4 * memory**14 else mean

    def moves(state, sends):
        age, progress, chance = state
        busy = 0 < progress < time
        waits = min(age + 1, CAP), (progress + 1) * busy
        if not sends:
            return [(1, (*waits, nearest(mean + memory * (chance - mean))))]
        return [(chance, (*(waits if busy else (1, 1)), grid[17])), (1 - chance, (*waits, grid[1]))]

    return moves, lambda seen: (
        seen["progress"] or seen["aoip"],
        seen["progress"],
        nearest(seen["chance"]),
    )


class Exact:
    """Policy iteration on a chain whose states cost their first entry."""

    def __init__(self, moves, firsts):
        from scipy.sparse import coo_array

        self.numbers = {state: number for number, state in enumerate(firsts)}
        states, edges = list(firsts), ([], [])
        for source, state in enumerate(states):
            for sends in (0, 1):
                for chance, target in (each for each in moves(state, sends) if each[0] > 0):
                    if self.numbers.setdefault(target, len(states)) == len(states):
                        states.append(target)
                    edges[sends].append((chance, source, self.numbers[target]))
        self.costs = np.array([state[0] for state in states], float)
        self.steps = [
            coo_array((chances, places), (len(states),) * 2).tocsr()
            for chances, *places in (zip(*each, strict=True) for each in edges)
        ]
        self.sends = np.ones(len(states), bool)

    def advantages(self, price):
        from scipy.sparse import diags_array, eye_array
        from scipy.sparse.linalg import spsolve

        waiting, sending = self.steps
        while True:
            steps = waiting + diags_array(1.0 * self.sends) @ (sending - waiting)
            equations = (eye_array(len(self.costs)) - (1 - 1e-7) * steps).tocsc()
            values = spsolve(equations, self.costs + price * self.sends)
            gains = (waiting - sending) @ (values - values[0]) - price
            better = np.where(abs(gains) < 1e-5, self.sends, gains > 0)
            if (better == self.sends).all():
                return gains
            self.sends = better


@np.errstate(over="ignore")  # Keys wrap around, which NumPy reports outside a kernel.
def visited(network, slots):
    """The states of node 0 in a run of Whittle, each with the index that the policy gave it."""
    policy, env, names = Whittle(network), make(network, max_episode_steps=-1), block_names(network)
    observation, units, found = env.reset(seed=0)[0], [[BLOCKS[name].unit] for name in names], []
    for slot in range(slots):
        blocks = observation.reshape(len(names), -1)
        if slot > 20:
            state = (blocks.astype(float) * units).astype(np.int64)[None]
            seen = dict(zip(names, blocks[:, 0].tolist(), strict=True))
            number = state_numbers(state, 0, policy._parameters)[0]
            found.append((seen, index_of(state, 0, 0, number, policy._parameters, 0.0)))
        observation = env.step(policy.predict(observation)[0])[0]
    return found


@pytest.mark.parametrize(
    ("chain_of", "fields"),
    [
        (preempting, {"processing_times": [{2: 0.8, 6: 0.2}] * 3, "on_busy": "preempt"}),
        (sampling, {"processing_times": [2] * 3, "sample_probabilities": 0.5}),
        (bursty, {"processing_times": [2] * 3, "burst_lengths": 4}),
    ],
)
def test_indices_are_within_two_percent_at_the_states_that_a_run_visits(chain_of, fields):
    network = Network(**fields, weights=[1, 2, 3], success_probabilities=0.6)
    one = {name: each[:1] if isinstance(each, list) else each for name, each in fields.items()}
    moves, state_of = chain_of(Network(**one, success_probabilities=0.6))
    ours = {state_of(seen): index for seen, index in visited(network, 5000)}
    exact, indices = Exact(moves, ours), np.array(list(ours.values()))
    assert len(ours) > 30
    # A state's index is within 2% if sending pays at any price below that band, and at none above.
    for price in np.geomspace(0.02, 1.03 * indices.max(), 250):
        pays = exact.advantages(price)[: len(ours)] > 0
        wrong = np.where(pays, indices < price / 1.02, indices > price * 1.02)
        assert not wrong.any(), (
            price,
            [each for each, w in zip(ours.items(), wrong, strict=True) if w],
        )
