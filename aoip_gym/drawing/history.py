"""What the frames show: an episode's recent slots and its running average."""

from collections import deque
from typing import NamedTuple

import numpy as np

from aoip_gym.drawing.lanes import Holder, Lanes
from aoip_gym.engine.batch import Batch
from aoip_gym.model.blocks import AOIP, FRACTIONS, ONE, PROGRESS
from aoip_gym.model.costs import top_penalties
from aoip_gym.model.dynamics import FATE, LANDED, LOST
from aoip_gym.model.parameters import PREEMPT, general_model_of
from aoip_gym.network import is_on, mean_times, node_label
from aoip_gym.relaxation.programme import optimal_intervals
from aoip_gym.support.arrays import Bools, Floats, Ints

MAX_NODES_SHOWN = 250
_MAX_AVERAGES = 1024


class Slot(NamedTuple):
    """What happened in one slot, and the state of the nodes shown during it.

    Attributes:
        outcomes: By node, "sent" or "lost" in its last slot on air, or "wasteful" where named.
        on_air: The nodes that hold a channel.
        holders: Who holds each of the `History.lanes`.
    """

    number: int
    outcomes: dict[int, str]
    on_air: list[int]
    holders: list[Holder | None]
    state: Ints


class History:
    """One episode of one environment of a batch. Its memory is bounded."""

    def __init__(self, batch: Batch, env: int) -> None:
        self.network = batch.network(env)
        self.shown = min(len(self.network), MAX_NODES_SHOWN)
        self.times = np.ceil(mean_times(self.network)[: self.shown]).astype(np.int64)
        self.blocks = batch.blocks
        network, first = self.network, slice(self.shown)
        # Which of the nodes shown have each option.
        self.random = np.array(
            [isinstance(each, tuple) for each in network.processing_times[first]]
        )
        self.sampling = np.divide(network.sample_periods, network.sample_probabilities)[first] > 1
        self.bursty = np.array([each is not None for each in network.burst_lengths[first]])
        self.required = np.array(network.min_throughputs[first]) > 0
        self.powered = np.array([size or 0 for size in network.battery_sizes[first]])
        self.penalised = is_on(network, "penalties")
        self.objective = "penalty" if self.penalised else "AoIP"
        self.lanes = Lanes(network)
        # Under preemption the top age is AoIP itself.
        self._costs = (
            general_model_of(network)._replace(on_busy=PREEMPT) if self.penalised else None
        )
        self.bound = float(batch.bounds[env])
        self.window = int(np.clip(2.5 * optimal_intervals(self.network).max(), 40, 400))
        self.slots: deque[Slot] = deque(maxlen=self.window)
        self.averages: list[tuple[int, float]] = []
        self._stride = 1
        self._look(batch, env)
        self.played = 0
        self.caption = ""

    def _look(self, batch: Batch, env: int) -> None:
        self.state = batch.states[env, :, : self.shown].copy()
        figure = "average_penalty" if self.penalised else "average_aoip"
        self.average = float(batch.figures[env][figure])
        state = dict(zip(self.blocks, batch.states[env], strict=True))
        self._progress = batch.states[env, PROGRESS].copy()
        self._on_air = np.flatnonzero(state.get("on_air", [])).tolist()
        # With one channel, the slot's own flag says whose transmission was wasteful.
        self._helps = Batch.action_masks(batch)[env] if batch.channels > 1 else None

    def _outcomes(self, batch: Batch, env: int, sent: list[int]) -> dict[int, str]:
        landed = zip(*batch.episodes.traffic[env, [LANDED, FATE]].tolist(), strict=True)
        outcomes = {node: "lost" if fate == LOST else "sent" for node, fate in landed}
        for node in batch.episodes.actions[env].tolist() if batch.figures[env]["wasteful"] else ():
            if self._helps is None or node not in sent or not self._helps[node]:
                outcomes[node] = "wasteful"
        outcomes.pop(batch.size, None)
        return outcomes

    def add(self, batch: Batch, env: int) -> None:
        """Note the slot that the batch has just played."""
        self.played += 1
        sent = batch.sent(env)
        on_air = self._on_air + sent
        holders = self.lanes.advance(self.played, on_air, sent, self._progress)
        outcomes = self._outcomes(batch, env, sent)
        self.slots.append(Slot(self.played, outcomes, on_air, holders, self.state))
        self._look(batch, env)
        if self.played % self._stride == 0:
            self.averages.append((self.played, self.average))
        if len(self.averages) == _MAX_AVERAGES:
            self.averages, self._stride = self.averages[1::2], 2 * self._stride

    def block(self, block: int) -> Ints:
        """One block of the state over the recent slots, of shape (node, slot)."""
        return np.array([slot.state[block] for slot in self.slots]).reshape(-1, self.shown).T

    def recent(self, name: str) -> Floats:
        """`block` by name, in the units of the observation."""
        return self.block(self.blocks.index(name)) / (ONE if name in FRACTIONS else 1)

    def now(self, name: str) -> Floats:
        """One block of the present state, in the units of the observation."""
        return self.state[self.blocks.index(name)] / (ONE if name in FRACTIONS else 1)

    def penalties(self, node: int, ages: Ints) -> Floats:
        """A node's penalty at each of these values of AoIP, before its weight."""
        assert self._costs is not None
        return top_penalties(self._costs, node, ages)

    def present_costs(self) -> Floats:
        """Each node's weight times its present penalty."""
        costs = [self.penalties(node, self.state[AOIP, [node]])[0] for node in range(self.shown)]
        return np.multiply(costs, self.network.weights[: self.shown])

    def samples(self) -> Bools:
        """In which recent slots each node took a sample, but for nodes that do so in every slot."""
        if not self.sampling.any():
            return np.zeros((self.shown, len(self.slots)), dtype=np.bool_)
        return (self.recent("sample_age") == 0) & self.sampling[:, None]

    def some_nodes(self, count: int) -> list[int]:
        """Up to `count` nodes, from the fastest processor to the slowest, in their own order."""
        order = np.argsort(self.times, kind="stable")
        return sorted({*order[np.linspace(0, self.shown - 1, count).round().astype(int)].tolist()})

    def label(self, node: int) -> str:
        """A node's name or number, short enough for a margin."""
        label = node_label(self.network, node)
        if len(label) > 16 or not label.isascii():  # The font may lack its letters.
            label = f"{node} {label}"
        return shortened(label, 16)

    def time_label(self, node: int) -> str:
        """A node's processing time, or the mean of a random one."""
        time = self.network.processing_times[node]
        return (
            f"D = {time}"
            if isinstance(time, int)
            else f"mean D = {mean_times(self.network)[node]:.3g}"
        )

    def headline(self) -> str:
        """The slot, and the running average against the bound."""
        return (
            f"slot {self.played}   average {self.objective} so far {self.average:.5g}   "
            f"long-run lower bound {self.bound:.5g}"
        )


def shortened(text: str, length: int) -> str:
    """The text with its middle left out, if it is longer than this."""
    return text if len(text) <= length else f"{text[: length // 2]}…{text[-(length // 2 - 1) :]}"
