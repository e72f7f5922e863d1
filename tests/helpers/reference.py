"""Slow, literal versions of the model, and strategies for random networks."""

import copy
import dataclasses
import itertools
import math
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


def penalty_of(penalty, age):
    if isinstance(penalty, tuple):
        (before, low), (last, high) = penalty[-2:]
        beyond = max(age - last, 0) * (high - low) / (last - before)
        return np.interp(age, *zip(*penalty, strict=True)) + beyond
    name, _, number = (penalty or "power 1").partition(" ")
    if name == "log":
        return math.log(age)
    if name == "deadline":
        return float(age > float(number))
    return age ** float(number) if name == "power" else float(number) ** age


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
        self.on_air, self.lengths = [None] * size, network.transmission_times  # (stamp, start).
        self.batteries = list(network.battery_sizes)
        self.levels = [
            self.draw_level(i) if each else None for i, each in enumerate(network.fading)
        ]
        self.misses = [0] * size

    def draw_level(self, i):
        return self.random.choices(*zip(*self.network.fading[i], strict=True))[0]

    def next_level(self, i):
        redrawn = self.random.random() < 1 / self.network.coherence_times[i]
        return self.draw_level(i) if redrawn else self.levels[i]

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

    def harvests(self, i):
        return self.random.random() < self.network.harvest_probabilities[i]

    def progress(self, i):
        return self.t + 1 - self.began[i] if self.serving[i] else 0

    def is_busy(self, i):
        if self.serving[i] is None or self.network.foresight:
            return self.serving[i] is not None and self.serving[i][1] > self.t + 1
        return self.progress(i) < max(chances_of(self.network.processing_times[i]))

    def is_news(self, i, stamp):
        held = self.processed[i], self.serving[i] and self.serving[i][0], self.waiting[i]
        return all(each is None or each < stamp for each in held)

    def free_channels(self):
        return self.network.channels - sum(each is not None for each in self.on_air)

    def has_free_processor(self):
        held = sum(each is not None for each in self.serving)
        return held < (self.network.processors or len(self.network))

    def can_send(self, i):
        charged = self.batteries[i] is None or self.batteries[i] >= self.lengths[i]
        return self.on_air[i] is None and self.free_channels() > 0 and charged

    def penalty(self):
        """The cost of the slot just entered."""
        nodes = zip(self.network.weights, self.network.penalties, self.processed, strict=True)
        return np.mean([weight * penalty_of(each, self.t - stamp) for weight, each, stamp in nodes])

    def transmit(self, action):
        """Play a slot on the hidden links, and say whether a packet arrived."""
        for i, level in enumerate(self.levels):
            if level is not None:
                self.good[i] = self.random.random() < level
        outcomes = self.play(np.ravel(action).tolist(), self.good)
        for i, p in enumerate(self.network.success_probabilities):
            recovers = 1 / (self.network.burst_lengths[i] or 1 / p)
            fails = recovers * (1 - p) / p  # This keeps it good a share p of the time.
            self.good[i] ^= self.random.random() < (fails if self.good[i] else recovers)
        return any(outcomes.values())

    def step(self, arrival, sender=None):
        """Play a slot of one channel in which this node's packet arrives, or none."""
        nodes = range(len(self.network))
        self.play([arrival if sender is None else sender], [i == arrival for i in nodes])

    def play(self, senders, good):
        """Play a slot with these links good. Return the outcome of each transmission that ends."""
        nodes = range(len(self.network))
        for i in senders:
            if i in nodes and self.can_send(i):
                self.on_air[i] = (self.carried(i), self.t)
                if self.batteries[i] is not None:
                    self.batteries[i] -= self.lengths[i]
        self.t += 1
        for i, q in enumerate(self.network.min_throughputs):
            finished = self.serving[i] is not None and self.serving[i][1] == self.t
            if finished:
                self.processed[i], self.serving[i] = self.serving[i][0], None
            self.finished[i] += finished
            self.debts[i] = max(0, self.debts[i] + q - finished)
        outcomes = {}
        for i in nodes:
            if self.on_air[i] and self.on_air[i][1] + self.lengths[i] == self.t:
                (stamp, _), self.on_air[i], outcomes[i] = self.on_air[i], None, good[i]
                self.last_outcomes[i] = (self.t - 1, good[i])
                self.misses[i] = 0 if good[i] else self.misses[i] + 1
                if good[i]:
                    self._receive(i, stamp)
        ready = [i for i in nodes if self.waiting[i] is not None and self.serving[i] is None]
        for i in sorted(ready, key=lambda i: (-self.waiting[i], i)):
            if self.has_free_processor():
                self._start(i, self.waiting[i])
        for i, size in enumerate(self.network.battery_sizes):
            if size is not None and self.batteries[i] < size and self.harvests(i):
                self.batteries[i] += 1
            if self.is_due(i, self.t) and self.takes_sample(i):
                self.samples[i] = self.t
            if self.network.fading[i]:
                self.levels[i] = self.next_level(i)
        return outcomes

    def _receive(self, i, stamp):
        self.received[i] = max(self.received[i], stamp)
        if not self.is_news(i, stamp):
            return
        if self.network.on_busy == "preempt" if self.serving[i] else self.has_free_processor():
            self._start(i, stamp)
        elif self.network.on_busy == "queue":
            self.waiting[i] = stamp

    def _start(self, i, stamp):
        self.serving[i], self.waiting[i] = (stamp, self.t + self.draw_time(i)), None
        self.began[i] = self.t

    def copy(self):
        twin = copy.copy(self)
        vars(twin).update({k: v.copy() for k, v in vars(twin).items() if isinstance(v, list)})
        return twin

    def chance(self, i):
        if levels := self.network.fading[i]:
            mean = sum(chance * share for chance, share in levels)
            return self.levels[i] if self.network.known_fading else mean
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
            "progress": [self.progress(i) for i in nodes],
            "aoip": ages(self.processed),
        }
        if network.on_busy == "queue" or self.sampled or max(self.lengths) > 1:
            blocks["serving"] = ages(each and each[0] for each in self.serving)
        if network.on_busy == "queue":
            blocks["waiting"] = ages(self.waiting)
        if self.sampled:
            blocks["sample_age"] = ages(self.samples)
            blocks["next_sample"] = [
                next(k for k in itertools.count(1) if self.is_due(i, self.t + k)) for i in nodes
            ]
        if any(network.burst_lengths) or (any(network.fading) and network.known_fading):
            blocks["chance"] = [self.chance(i) for i in nodes]
        if any(network.min_throughputs):
            blocks["debt"] = self.debts.copy()
        if max(self.lengths) > 1:
            blocks["on_air"] = ages(each and each[1] for each in self.on_air)
        if max(self.lengths) > 1 and self.sampled:
            blocks["carried"] = ages(each and each[0] for each in self.on_air)
        if any(network.battery_sizes):
            blocks["battery"] = [each or 0 for each in self.batteries]
        if any(network.fading) and not network.known_fading:
            blocks["misses"] = self.misses.copy()
        return blocks

    def observation(self):
        return np.ravel(list(self.blocks().values()))


class FedPackets(PacketModel):
    """Takes its services' lengths, samples and harvests from a record of the environment."""

    def __init__(self, network, record):
        self.record = record
        super().__init__(network)

    def first_sample(self, i):
        stamp = 1 - int(self.record["sample_age"][0, i]) if self.sampled else 1
        assert self.is_due(i, stamp)
        return stamp

    def takes_sample(self, i):
        certain = self.network.sample_probabilities[i] == 1
        return certain or self.record["sample_age"][self.t - 1, i] == 0

    def draw_level(self, i):
        return self.record["chance"][self.t - 1, i] if self.network.known_fading else 0.5

    next_level = draw_level

    def harvests(self, i):
        certain = self.network.harvest_probabilities[i] == 1
        return certain or self.record["battery"][self.t - 1, i] > self.batteries[i]

    def draw_time(self, i):
        possible = chances_of(self.network.processing_times[i])
        busy, progress, aoip = (
            self.record[name][self.t - 1 :, i] for name in ("busy", "progress", "aoip")
        )
        ends = (busy == 0) | np.append(np.diff(aoip) < 1, False)
        for slots in range(1, len(busy) + 1):
            if progress[slots - 1] != slots:  # It was preempted.
                break
            if ends[slots - 1] and slots in possible:
                return slots
        return max(possible)


def named(env, observations):
    names = env.unwrapped.blocks
    blocks = observations.reshape(*observations.shape[:-1], len(names), -1)
    return dict(zip(names, np.moveaxis(blocks, -2, 0), strict=True))


def recorded(network, seed):
    """Random play: the blocks, then for each slot the action, the reward and the info."""
    env = make(network)
    observations, steps = [env.reset(seed=seed)[0]], []
    shape = 100, *env.action_space.shape
    for action in np.random.default_rng(seed).integers(len(network) + 1, size=shape).tolist():
        observation, reward, _, _, info = env.step(action)
        assert observation in env.observation_space
        observations.append(observation)
        steps.append((action, reward, info))
    return named(env, np.array(observations)), steps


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


FIELDS = ("channels", "transmission_times", "processors", "penalties", "battery_sizes", "foresight")
PENALTIES = None, "power 2", "power 0.5", "exp 1.03", "log", "deadline 6", {4: 1, 6: 7, 11: 8}


def with_fields(seed, size=3, fields=None, options=(), model=None):
    """A seeded network with these of `FIELDS`, or with some of them, and these of `OPTIONS`."""
    rng = random.Random(seed)
    fields = fields or rng.sample(FIELDS, rng.randint(1, len(FIELDS)))

    def each(off, *others):
        entries = rng.choices([off, *others], k=size)
        entries[rng.randrange(size)] = rng.choice(others)
        return entries

    given = {
        "processing_times": each(1, 2, 3, 4),
        "weights": each(1, 2, 5, 9),
        "success_probabilities": rng.choice([1, each(1, 0.6, 0.8), each(1, 0.7)]),
        "on_busy": model or rng.choice(MODELS),
        "foresight": "foresight" not in fields,
        "channels": rng.randint(2, max(size, 2)) if "channels" in fields else 1,
        "processors": rng.randint(1, max(size - 1, 1)) if "processors" in fields else None,
        "transmission_times": each(1, 2, 3) if "transmission_times" in fields else [1] * size,
        "penalties": each(*PENALTIES) if "penalties" in fields else None,
    }
    if "battery_sizes" in fields:
        spares = zip(each(None, 0, 1), given["transmission_times"], strict=True)
        given["battery_sizes"] = [None if spare is None else spare + L for spare, L in spares]
        given["harvest_probabilities"] = each(1, 0.4, 0.7)
    if "times" in options or "foresight" in fields:
        given["processing_times"] = each(2, {1: 0.5, 3: 0.5}, {2: 0.7, 3: 0.1, 5: 0.2})
    if "periods" in options:
        given["sample_periods"] = periods = each(1, 2, 3)
        given["sample_phases"] = [rng.randrange(period) for period in periods]
    if "arrivals" in options:
        given["sample_probabilities"] = each(1, 0.6, 0.9)
    if "bursts" in options:
        given["burst_lengths"] = each(None, 2.5, 4)
    if "throughputs" in options:
        given["min_throughputs"] = each(0, 0.01, 0.04)
    return Network(**given)


LEVELS = {0.2: 0.5, 0.9: 0.5}, {0: 0.3, 1: 0.7}, {0.3: 0.2, 0.6: 0.3, 0.95: 0.5}, {0.7: 1}


def with_fading(network, seed, known=True):
    """The same network, but some links fade in place of their own losses."""
    rng = random.Random(seed)
    fading = rng.choices([None, *LEVELS], k=len(network))
    fading[rng.randrange(len(network))] = rng.choice(LEVELS[:3])

    def unless_fading(entries, default):
        return [default if levels else each for levels, each in zip(fading, entries, strict=True)]

    return dataclasses.replace(
        network,
        fading=fading,
        coherence_times=rng.choices([1, 2.5, 4], k=len(network)),
        known_fading=known,
        success_probabilities=unless_fading(network.success_probabilities, 1),
        burst_lengths=unless_fading(network.burst_lengths, None),
    )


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
