"""A real site for a `Scheduler`: a plant of its own, and reports that can go wrong."""

import collections
import random

import numpy as np

from aoip_gym import Network

SIX = Network(
    [{2: 0.5, 3: 0.5}, {3: 0.7, 6: 0.3}, 1, {4: 0.5, 5: 0.5}, {2: 0.9, 8: 0.1}, 3],
    [3, 5, 2, 4, 1, 2],
    success_probabilities=[0.9, 0.8, 0.9, 0.7, 0.95, 0.85],
    foresight=False,
)


class Site:
    """It plays `network` packet by packet, with none of the product's code.

    Attributes:
        chances: Each link's true chance, which a test may change.
        stuck: The nodes whose processors take packets and never finish them.
        lost: The share of the finish reports that never come.
        late: The share of all reports that come a slot late. `twice` come again in the next slot.
    """

    def __init__(self, network, seed=0, lost=0.0, late=0.0, twice=0.0):
        self.network, self.rng = network, random.Random(seed)
        self.lost, self.late, self.twice = lost, late, twice
        self.chances, self.stuck = list(network.success_probabilities), set()
        self.times = [dict(t) if isinstance(t, tuple) else {t: 1} for t in network.processing_times]
        self.slot, self.newest = 0, [-1] * len(network)
        self.serving, self.waiting, self.flying = {}, {}, {}
        self.delayed = {"delivered": [], "finished": []}
        self.ages, self.sent = [], collections.Counter()

    def _start(self, node, born):
        times = self.times[node]
        (time,) = self.rng.choices(list(times), times.values())
        self.serving[node] = born, self.slot + time

    def _has_room(self):
        return len(self.serving) < (self.network.processors or len(self.network))

    def _arrive(self, node, born):
        if node in self.stuck:
            return
        if self.network.on_busy == "queue":
            self.waiting[node] = born
        elif self.network.on_busy == "preempt" if node in self.serving else self._has_room():
            self._start(node, born)

    def play(self, senders):
        """Play a slot, and return what truly happened."""
        network = self.network
        finished = [node for node, (_, end) in self.serving.items() if end == self.slot]
        for node in finished:
            self.newest[node] = self.serving.pop(node)[0]
        for node in senders:
            born = self.slot - self.slot % network.sample_periods[node]
            self.flying[node] = born, self.slot + network.transmission_times[node] - 1
            self.sent[node] += 1
        assert len(self.flying) <= network.channels
        delivered = []
        for node in sorted(node for node, (_, end) in self.flying.items() if end == self.slot):
            born, _ = self.flying.pop(node)
            if self.rng.random() < self.chances[node]:
                delivered.append(node)
                if born > max(self.newest[node], self.serving.get(node, (-1,))[0]):
                    self._arrive(node, born)
        youngest_first = sorted(self.waiting, key=lambda node: (-self.waiting[node], node))
        for node in delivered + youngest_first:
            if node in self.waiting and node not in self.serving and self._has_room():
                self._start(node, self.waiting.pop(node))
        self.slot += 1
        self.ages.append([self.slot - born for born in self.newest])
        return {"delivered": delivered, "finished": finished}

    def _report(self, happened):
        report, self.delayed = self.delayed, {"delivered": [], "finished": []}
        for kind, nodes in happened.items():
            for node in nodes:
                if kind == "finished" and self.rng.random() < self.lost:
                    continue
                draw = self.rng.random()
                if draw >= self.late:
                    report[kind].append(node)
                if draw < self.late + self.twice:
                    self.delayed[kind].append(node)
        return report

    def run(self, scheduler, slots):
        for _ in range(slots):
            scheduler.advance(**self._report(self.play(scheduler.choose())))
        return self

    def cost(self, nodes=None, since=1000):
        """The mean weighted true age of these nodes."""
        weighted = np.mean(self.ages[since:], axis=0) * self.network.weights
        return weighted[list(nodes or range(len(weighted)))].mean()
