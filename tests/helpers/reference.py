"""Slow, literal versions of the model, and strategies for random networks."""

import dataclasses
import itertools
import random

import gymnasium as gym
import numpy as np
from hypothesis import strategies as st

from aoip_gym import Network

ID = "aoip_gym:AoIP-v0"
MODELS = ("drop", "queue", "preempt")

# Each option alone, as a change to `with_options`' two nodes.
OPTIONS = {
    "times": {"processing_times": [{1: 0.6, 2: 0.1, 5: 0.3}, 2]},
    "periods": {"sample_periods": [2, 3], "sample_phases": [1, 0]},
    "arrivals": {"sample_probabilities": [0.7, 1]},
    "bursts": {"success_probabilities": [0.6, 0.9], "burst_lengths": [3, None]},
    "throughputs": {"success_probabilities": [0.9, 0.8], "min_throughputs": [0, 0.3]},
}


def with_options(*names, model="drop"):
    """Two nodes with these of `OPTIONS`, or with all of them."""
    fields = {"processing_times": [3, 2], "weights": [5, 1], "on_busy": model}
    for name in names or reversed(OPTIONS):
        fields |= OPTIONS[name]
    return Network(**fields)


class PaperModel:
    """The paper's equations in its own symbols, with the whole history kept. Slots count from 1."""

    def __init__(self, D):
        self.D, self.t = D, 1
        self.AU, self.AP = [1] * len(D), [1] * len(D)
        self.accepted = [set() for _ in D]

    def f(self, i):
        """1 if processor i is at work on a packet from before this slot."""
        return int(any(self.t - back in self.accepted[i] for back in range(1, self.D[i])))

    def step(self, action):
        for i, D in enumerate(self.D):
            u = int(action == i)
            if u and not self.f(i):
                self.accepted[i].add(self.t)
            finished = self.t - D in self.accepted[i]
            self.AU[i] = 1 if u else self.AU[i] + 1
            self.AP[i] = D + 1 if finished else self.AP[i] + 1
        self.t += 1


def chances_of(time):
    return {time: 1.0} if isinstance(time, int) else dict(time)


class PacketModel:
    """Any network, by following each packet's time stamp. `t` is 1 in slot 0.

    Unlike the kernel it has hidden state: whether each link is good, and when each service ends.
    """

    def __init__(self, network, seed=0):
        self.network, self.t, self.random, size = network, 1, random.Random(seed), len(network)
        self.received, self.processed, self.began = [0] * size, [0] * size, [0] * size
        self.serving, self.waiting = [None] * size, [None] * size  # (stamp, end) and stamp.
        self.debts, self.finished, self.last_outcomes = [0] * size, [0] * size, [None] * size
        self.good = [self.random.random() < p for p in network.success_probabilities]
        self.sampled = {*network.sample_periods, *network.sample_probabilities} != {1}
        self.samples = [self.first_sample(i) for i in range(size)]

    def draw_time(self, i):
        chances = chances_of(self.network.processing_times[i])
        return self.random.choices(list(chances), chances.values())[0]

    def takes_sample(self, i):
        return self.random.random() < self.network.sample_probabilities[i]

    def is_due(self, i, t):
        return (t - 1 - self.network.sample_phases[i]) % self.network.sample_periods[i] == 0

    def first_sample(self, i):
        return next(t for t in itertools.count(1, -1) if self.is_due(i, t) and self.takes_sample(i))

    def carried(self, i):
        return self.samples[i] if self.sampled else self.t

    def is_busy(self, i):
        return self.serving[i] is not None and self.serving[i][1] > self.t + 1

    def has_news(self, i):
        held = self.processed[i], self.serving[i] and self.serving[i][0], self.waiting[i]
        return all(stamp is None or stamp < self.carried(i) for stamp in held)

    def transmit(self, action):
        """Play a slot on the hidden channel, and say whether a packet arrived."""
        arrives = action < len(self.network) and self.good[action]
        self.step(action if arrives else None, action)
        for i, p in enumerate(self.network.success_probabilities):
            recovers = 1 / (self.network.burst_lengths[i] or 1 / p)
            fails = recovers * (1 - p) / p  # This keeps it good a share p of the time.
            self.good[i] ^= self.random.random() < (fails if self.good[i] else recovers)
        return arrives

    def step(self, arrival, sender=None):
        """Play a slot in which this node's packet arrives, or none."""
        stamp = None if arrival is None else self.carried(arrival)
        news = arrival is not None and self.has_news(arrival)
        if sender in range(len(self.network)):
            self.last_outcomes[sender] = (self.t, sender == arrival)
        self.t += 1
        for i, q in enumerate(self.network.min_throughputs):
            finished = self.serving[i] is not None and self.serving[i][1] == self.t
            if finished:
                self.processed[i], self.serving[i] = self.serving[i][0], None
            self.finished[i] += finished
            self.debts[i] = max(0, self.debts[i] + q - finished)
            if i == arrival:
                self.received[i] = max(self.received[i], stamp)
            if i == arrival and news:
                if self.serving[i] is None or self.network.on_busy == "preempt":
                    self._start(i, stamp)
                elif self.network.on_busy == "queue":
                    self.waiting[i] = stamp
            elif self.serving[i] is None and self.waiting[i] is not None:
                self._start(i, self.waiting[i])
            if self.is_due(i, self.t) and self.takes_sample(i):
                self.samples[i] = self.t

    def _start(self, i, stamp):
        self.serving[i], self.waiting[i] = (stamp, self.t + self.draw_time(i)), None
        self.began[i] = self.t

    def chance(self, i):
        p, length = self.network.success_probabilities[i], self.network.burst_lengths[i]
        if length is None or self.last_outcomes[i] is None:
            return p
        t, outcome = self.last_outcomes[i]
        return p + (outcome - p) * (1 - 1 / (p * length)) ** (self.t - t)

    def blocks(self):
        """What the scheduler sees, by name."""
        network, nodes = self.network, range(len(self.network))

        def ages(stamps):
            return [0 if stamp is None else self.t - stamp for stamp in stamps]

        blocks = {
            "aoiu": ages(self.received),
            "busy": [self.is_busy(i) for i in nodes],
            "progress": [self.t + 1 - self.began[i] if self.serving[i] else 0 for i in nodes],
            "aoip": ages(self.processed),
        }
        if network.on_busy == "queue" or self.sampled:
            blocks["serving"] = ages(each and each[0] for each in self.serving)
        if network.on_busy == "queue":
            blocks["waiting"] = ages(self.waiting)
        if self.sampled:
            blocks["sample_age"] = ages(self.samples)
            blocks["next_sample"] = [
                next(k for k in itertools.count(1) if self.is_due(i, self.t + k)) for i in nodes
            ]
        if any(network.burst_lengths):
            blocks["chance"] = [self.chance(i) for i in nodes]
        if any(network.min_throughputs):
            blocks["debt"] = self.debts.copy()
        return blocks

    def observation(self):
        return np.ravel(list(self.blocks().values()))


@st.composite
def networks(draw, max_size=5, max_time=7, lossy=False, models=("drop",), min_time=1):
    size = draw(st.integers(1, max_size))

    def each(entries):
        return draw(st.lists(entries, min_size=size, max_size=size))

    return Network(
        each(st.integers(min_time, max_time)),
        each(st.integers(1, 20)),
        success_probabilities=each(st.sampled_from([0.3, 0.5, 0.8, 1.0])) if lossy else 1,
        on_busy=draw(st.sampled_from(models)),
    )


@st.composite
def networks_with_options(draw, max_size=3, models=MODELS, most=5):
    """Networks with from one to `most` of the options, each at one node or more."""
    network = draw(networks(max_size, max_time=4, lossy=True, models=models))
    size, fields = len(network), {}
    on = draw(st.sets(st.sampled_from(list(OPTIONS)), min_size=1, max_size=most))

    def each(off, *others):
        entries = draw(st.lists(st.sampled_from([off, *others]), min_size=size, max_size=size))
        entries[draw(st.integers(0, size - 1))] = draw(st.sampled_from(others))
        return entries

    if "times" in on:
        times = {1: 0.5, 4: 0.5}, {2: 0.8, 3: 0.1, 7: 0.1}, {1: 0.2, 2: 0.8}
        fields["processing_times"] = each(network.processing_times[0], *times)
    if "periods" in on:
        fields["sample_periods"] = periods = each(1, 2, 3, 5)
        fields["sample_phases"] = [draw(st.integers(0, period - 1)) for period in periods]
    if "arrivals" in on:
        fields["sample_probabilities"] = each(1, 0.5, 0.8)
    if "bursts" in on:
        fields["burst_lengths"] = each(None, 3.5, 6)
    if "throughputs" in on:
        fields["min_throughputs"] = each(0, 0.01, 0.05)
    return dataclasses.replace(network, **fields)


def make(network=None, **options):
    return gym.make(ID, network=network, **options)


def play(policy, slots, **options):
    """The observations before each slot as (slot, block, node), the actions and the rewards."""
    env = make(policy.network, max_episode_steps=-1, **options)
    (observation, _), state, rows = env.reset(seed=0), None, []
    for _ in range(slots):
        action, state = policy.predict(observation, state)
        before = observation.reshape(-1, len(policy.network))
        observation, reward, *_ = env.step(action)
        rows.append((before, action, reward))
    return tuple(map(np.array, zip(*rows, strict=True)))
