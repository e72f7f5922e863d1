"""How many slots a long run measures."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aoip_gym.evaluation.rare_events import RareEvents
from aoip_gym.network import (
    Network,
    fading_nodes,
    has_options,
    longest_times,
    mean_chances,
    node_label,
)
from aoip_gym.relaxation.programme import optimal_intervals
from aoip_gym.support.checks import InputError, whole

BATCHES = 32  # A window is measured in so many parts, whose spread gives the standard error.
COMPILED_SLOTS = 10**6
PYTHON_SLOTS = 10**5

# The most that a run takes without being asked: to wait for a node, and to meet rare events.
_MAX_SLOTS = 10**8
_MAX_NODE_SLOTS = 2 * 10**8
_MAX_PYTHON_SLOTS = 10**6

_FIRST_WINDOW = 64  # A run that may stop early first measures one part in so many of its slots.
_LEVELS_PER_BATCH = 4
_FILLINGS = 4  # Of a battery. One that is used a quarter faster than it fills is then empty.
_LONGEST_WARMUP = 10  # Times the run's slots.
_CYCLES = 6  # A run sees a policy's known cycle repeat within so many of them.


@dataclass(frozen=True)
class RunLength:
    """The slots of a run, and of the shorter windows at which it may stop.

    Attributes:
        slots: The longest window.
        slowest: The longest that any node is expected to wait for a packet.
        draining: The slots in which a policy could spend the charge that batteries start with.
        asked: The slots that the user asked for, if any.
        cause: Why `slots` is more than those.
        for_a_cycle: Whether that is only to see a cycle repeat.
    """

    slots: int
    slowest: int
    draining: int
    events: RareEvents
    asked: int | None
    cause: str
    for_a_cycle: bool

    def window(self, slots: int) -> int:
        """The shortest window of at least these slots whose standard error can be trusted."""
        least = min(max(slots, BATCHES * self.slowest), self.slots)
        return min(self.events.enough_slots(least), self.slots)

    def first_window(self) -> int:
        """The first that a run measures if it may stop early."""
        return self.window(self.slots // _FIRST_WINDOW)

    def warmup(self, slots: int) -> int:
        """The slots to play before a first window of this length."""
        return max(slots // 10, self.least_warmup)

    @property
    def least_warmup(self) -> int:
        """The slots after which a run has forgotten its first ages and its full batteries."""
        return max(8 * self.slowest, min(self.draining, _LONGEST_WARMUP * self.slots))

    def needed_instead_of(self, slots: int) -> int | None:
        """The slots that the rare events need, if these are too few."""
        enough = self.events.enough_slots(slots)
        return enough if enough > slots else None

    def warnings(self, exact: bool, too_short: bool) -> Iterator[str]:
        """What the user must be told once the run has ended."""
        if self.asked and self.asked < self.slots and not (exact and self.for_a_cycle):
            yield f"slots is raised from {self.asked:,} to {self.slots:,}, since {self.cause}"
        if self.draining > self.least_warmup:
            yield (
                "too few slots for the batteries: they start full, and that charge may flatter "
                f"the average; ask for slots={math.ceil(self.draining / _LONGEST_WARMUP)}"
            )
        if too_short:
            yield (
                f"too few slots for rare events: {self.slots:,} slots may miss "
                f"{self.events.worst()}, so the average may be too low and its error too small; "
                f"ask for slots={self.needed_instead_of(self.slots)}"
            )


def choose_length(network: Network, slots: int | None, compiled: bool, period: int) -> RunLength:
    """The length of a run of `slots` slots, or by default of as many as this network needs.

    Args:
        compiled: Whether the policy is compiled, and so quick enough for a long run.
        period: The length of the policy's cycle, if it is known, and else 0.
    """
    asked = None if slots is None else whole("slots", slots, 1, 10**12)
    wanted = asked or (COMPILED_SLOTS if compiled else PYTHON_SLOTS)
    rates = 1 / optimal_intervals(network)
    waits = 1 / rates + 1 / mean_chances(network)
    if has_options(network):
        waits += np.add(longest_times(network), [each or 0 for each in network.burst_lengths])
        waits += np.array(network.transmission_times) - 1
    fades = np.zeros(len(network))
    for node in fading_nodes(network):  # A batch must be long beside a level, too.
        fades[node] = _LEVELS_PER_BATCH * network.coherence_times[node]
    node = int((waits + fades).argmax())
    slowest = math.ceil(waits[node] + fades[node])
    cause = f"node {node_label(network, node)} is due only every {slowest:,} slots"
    if fades[node] > waits[node]:
        coherence = network.coherence_times[node]
        cause = f"node {node_label(network, node)} has a coherence time of {coherence:,.0f} slots"
    if BATCHES * slowest > max(wanted, _MAX_SLOTS):
        raise InputError(f"{cause}; to wait for it, ask for slots={BATCHES * slowest}")
    for_a_cycle = BATCHES * slowest <= wanted < _CYCLES * period
    if _CYCLES * period > BATCHES * slowest:
        cause = f"the policy repeats only every {period:,} slots"
    length = max(wanted, BATCHES * slowest, _CYCLES * period)
    events = RareEvents(network, 1 / rates)
    if asked is None:
        enough = events.enough_slots(length)
        if enough <= (_MAX_NODE_SLOTS // len(network) if compiled else _MAX_PYTHON_SLOTS):
            length = enough
    return RunLength(length, slowest, _draining(network), events, asked, cause, for_a_cycle)


def _draining(network: Network) -> int:
    """A battery that gains a unit in every slot never runs down."""
    batteries = zip(network.battery_sizes, network.harvest_probabilities, strict=True)
    fillings = [size / harvest for size, harvest in batteries if size and 0 < harvest < 1]
    return math.ceil(_FILLINGS * max(fillings, default=0))
