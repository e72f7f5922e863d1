"""How long a run must be for its standard error to be trusted.

Batch means measure only the delays that a run has met. The network says which delays there are,
how often they come and about what they cost. A length is enough if the cost of those that it is
likely to meet is nearly normal, and the rest would move the mean by little of its error.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from aoip_gym.model.costs import top_penalties
from aoip_gym.model.parameters import PREEMPT, general_model_of
from aoip_gym.network import (
    Network,
    changed,
    energy_chances,
    fading_nodes,
    is_on,
    mean_chances,
    mean_times,
    node_label,
)
from aoip_gym.network.links import link_of
from aoip_gym.network.penalties import highest_penalty
from aoip_gym.relaxation.programme import optimal_intervals
from aoip_gym.support.arrays import Floats, Ints

# Of the run's mean. It takes 20 equal delays or about 600 bursts, and two standard errors then
# cover over 90% of runs.
_MAX_SKEWNESS = 0.22
_MAX_BIAS = 0.25  # In standard errors.
_UNLIKELY = 0.1  # The costliest delays count as missed while a run expects fewer than this many.
_NEGLIGIBLE = 1e-6  # A share of the average that is below the digits which are printed.

# A wait for a chance event is counted in bins, whose edges are these multiples of its mean.
_EDGES = np.array([0, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20])
_PARTS = (np.arange(16) + 0.5) / 16  # Where in a delay its penalty is read.

# What a delay is called, and for each one its node, its rate per slot and its length in slots.
_Delays = tuple[str, Floats, Floats, Floats]


class RareEvents:
    """The random delays of a network whose nodes are served every so many slots."""

    def __init__(self, network: Network, intervals: Floats) -> None:
        if is_on(network, "penalties"):  # Policies serve a node sooner than just in time.
            intervals = np.minimum(intervals, optimal_intervals(changed(network, penalties=None)))
        causes, *columns = zip(*_delays(network, intervals), strict=True)
        nodes, rates, lengths = map(np.concatenate, columns)
        kinds = np.repeat(np.arange(len(causes)), list(map(len, columns[0])))
        nodes = nodes.astype(int)
        weights = np.array(network.weights) / max(network.weights)
        # A packet that is late leaves the age an interval too high meanwhile, and still rising.
        excess = intervals[nodes] + lengths / 2
        usual = intervals / 2 + mean_times(network)
        if is_on(network, "penalties"):
            excess, usual = _in_penalties(network, intervals, nodes, lengths)
        costs = weights[nodes] * lengths * excess
        order = np.argsort(-costs)
        self._network = network
        self._causes = causes
        self._nodes = nodes[order]
        self._kinds = kinds[order]
        self._rates = rates[order]
        self._costs = costs[order]
        self._negligible = _NEGLIGIBLE * float(weights @ usual)

    def are_covered_by(self, slots: int) -> bool:
        """Whether a run of this length has a standard error that can be trusted."""
        shares = self._rates * self._costs
        missed = np.searchsorted(self._rates.cumsum(), _UNLIKELY / slots)
        variance, third = (shares[missed:] @ self._costs[missed:] ** power for power in (1, 2))
        allowed_bias = max(_MAX_BIAS * math.sqrt(variance / slots), self._negligible)
        return bool(
            shares.sum() <= self._negligible
            or (
                shares[:missed].sum() <= allowed_bias
                and third <= _MAX_SKEWNESS * variance**1.5 * math.sqrt(slots)
            )
        )

    def enough_slots(self, slots: int) -> int:
        """`slots` if those cover the events, and else the next round number that does."""
        while not self.are_covered_by(slots):
            step = 10 ** (len(str(slots)) - 1)
            step = max(step // 2, 1) if slots < 5 * step else step
            slots += step - slots % step
        return slots

    def worst(self) -> str:
        """The events that most need a long run, such as "the bursts of node 3"."""
        index = np.argmax(self._rates * self._costs**3)
        node = node_label(self._network, int(self._nodes[index]))
        return f"the {self._causes[self._kinds[index]]} of node {node}"


def _in_penalties(
    network: Network, intervals: Floats, nodes: Ints, lengths: Floats
) -> tuple[Floats, Floats]:
    """By how much a penalty is too high during each delay, and each node's usual penalty."""
    model = general_model_of(network)._replace(on_busy=PREEMPT)  # Whose top age is AoIP itself.
    freshest = mean_times(network) + network.transmission_times - 1
    excess = np.zeros(len(nodes))
    usual = np.zeros(len(network))
    order = np.argsort(nodes)
    for node, own in enumerate(np.split(order, nodes[order].searchsorted(range(1, len(network))))):
        least, typical = top_penalties(model, node, freshest[node] + [0, intervals[node] / 2])
        ages = freshest[node] + intervals[node] + np.outer(lengths[own], _PARTS)
        excess[own] = top_penalties(model, node, ages.ravel()).reshape(ages.shape).mean(1) - least
        # A deadline usually costs nothing, so there a miss sets the scale.
        highest = highest_penalty(network.penalties[node])
        usual[node] = highest if highest < math.inf else typical
    return np.maximum(excess, 0), usual


def _delays(network: Network, intervals: Floats) -> Iterator[_Delays]:
    success = mean_chances(network)
    sampled = np.array(network.sample_probabilities)
    bursts = np.array([length or 0 for length in network.burst_lengths])
    harvests = energy_chances(network)
    on_air = np.array(network.transmission_times)
    penalised = np.array([each is not None for each in network.penalties])

    def tries(chances: Floats) -> Floats:
        """The mean number until one works. A steep penalty needs the tail's true decay instead."""
        decays = -np.log1p(-np.minimum(chances, 1 - 1e-12))
        return 1 / np.where(penalised, decays, chances)

    retry = on_air / harvests  # Another try may have to be saved up for.
    yield "losses", *_waits((1 - success) * (bursts == 0), retry * tries(success), intervals)
    yield "bursts", *_waits((1 - success) * (bursts > 0), bursts + (retry - 1), intervals)
    for node in fading_nodes(network):  # At each level a packet waits for luck, or for another.
        link = link_of(network, node)
        escapes = link.levels + (1 - link.correlation) * (link.mean - link.levels).clip(0)
        waits = retry[node] / np.maximum(escapes, 1e-12)
        _, rates, lengths = _waits(link.shares * (1 - link.levels), waits, intervals[node])
        yield "fades", np.full(len(rates), float(node)), rates, lengths
    periods = np.array(network.sample_periods)
    yield "missed samples", *_waits(1 - sampled, periods * tries(sampled), intervals)
    # The wait for L units varies as much as one for the square root of that.
    yield "empty batteries", *_waits(1 - harvests, np.sqrt(on_air) * tries(harvests), intervals)
    means = mean_times(network)
    services = [
        (node, chance / intervals[node], abs(slots - means[node]))
        for node, time in enumerate(network.processing_times)
        if isinstance(time, tuple)
        for slots, chance in time
    ]
    nodes, rates, lengths = np.reshape(services, (-1, 3)).T
    yield "unusual processing times", nodes, rates, lengths


def _waits(chances: Floats, means: Floats, intervals: Any) -> tuple[Floats, Floats, Floats]:
    """With these chances a packet has to wait, for a time that is exponential with these means."""
    nodes = np.flatnonzero(chances)
    rates = np.outer((chances / (intervals + means))[nodes], -np.diff(np.exp(-_EDGES)))
    lengths = np.outer(means[nodes], (_EDGES[:-1] + _EDGES[1:]) / 2)
    return np.repeat(nodes, len(_EDGES) - 1).astype(float), rates.ravel(), lengths.ravel()
