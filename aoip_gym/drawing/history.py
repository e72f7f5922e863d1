"""What the frames show: an episode's recent slots and its running average."""

import functools
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from aoip_gym.drawing.basics import GREEN, ORANGE, PINK
from aoip_gym.drawing.lanes import Holder, Lanes
from aoip_gym.engine.batch import Batch
from aoip_gym.engine.stepping import AVERAGE_AOIP, AVERAGE_PENALTY, WASTEFUL
from aoip_gym.model.blocks import AOIP, BLOCKS, PROGRESS
from aoip_gym.model.costs import top_penalties
from aoip_gym.model.parameters import PREEMPT, general_model_of
from aoip_gym.model.world import LOST
from aoip_gym.network import Network, fading_nodes, hides_fading, is_on, mean_times
from aoip_gym.relaxation.programme import optimal_intervals
from aoip_gym.stored.recipes import State
from aoip_gym.support.arrays import Bools, Floats, Ints

MAX_NODES_SHOWN = 250
_MAX_AVERAGES = 1024
_KEPT = ("played", "average", "averages", "_stride", "caption")


class Reading(NamedTuple):
    """How frames show a block that only some nodes use.

    Attributes:
        header: Of its column in a text frame, whose cells have the format `cell`.
        scales: For each node, the value that fills its gauge, or 0 if it does not use the block.
        colour: Of its gauge in a picture, if it has one.
        full: The label at the gauge's end. Without one, the gauge's scale grows.
        traced: Whether its level also runs as a line along the node's row.
    """

    header: str
    cell: str
    scales: Callable[[Network], Any]
    colour: str = ""
    full: str = ""
    traced: bool = False


def _changing_links(network: Network) -> list[bool]:
    pairs = zip(network.burst_lengths, network.fading, strict=True)
    return [bool(bursts or levels) for bursts, levels in pairs]


READINGS = {
    "sample_age": Reading(
        "sample", "{:.0f}", lambda net: np.divide(net.sample_periods, net.sample_probabilities) > 1
    ),
    "chance": Reading("chance", "{:.0%}", _changing_links, PINK, "1"),
    "debt": Reading("debt", "{:.1f}", lambda net: [*map(bool, net.min_throughputs)], ORANGE),
    "battery": Reading("charge", "{:.0f}", BLOCKS["battery"].start, GREEN, "full", traced=True),
}


class Setting(NamedTuple):
    """How a network is played.

    Attributes:
        contended: Whether the nodes decide alone, and so can collide.
        bounded: Whether the network's bound holds.
        own_cost: Whether the cost is the user's.
    """

    contended: bool = False
    bounded: bool = True
    own_cost: bool = False


class Slot(NamedTuple):
    """What happened in one slot, and the state of the nodes shown during it.

    Attributes:
        outcomes: By node, "sent" or "lost" in its last slot on air, "wasteful" where named, or
            "collided".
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

    setting = Setting()  # An older pickle has none of its own.

    def __init__(self, batch: Batch, env: int, setting: Setting) -> None:
        network = batch.network(env)
        self.network = network
        self.setting = setting
        self.shown = min(len(self.network), MAX_NODES_SHOWN)
        self.times = np.ceil(mean_times(self.network)[: self.shown]).astype(np.int64)
        self.blocks = batch.blocks
        if hides_fading(network) and "chance" not in self.blocks:
            self.blocks += ("chance",)
        times = network.processing_times[: self.shown]
        self.random = np.array([isinstance(each, tuple) for each in times])
        self.penalised = is_on(network, "penalties") and not setting.own_cost
        self.objective = "penalty" if self.penalised else "AoIP"
        if setting.own_cost:
            self.objective = "cost"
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
        if setting.own_cost:
            self.average = 0.0
        self.played = 0
        self.caption = ""

    @functools.cached_property
    def scales(self) -> dict[str, Ints]:
        """The `Reading.scales` of the nodes shown, for each block that one of them uses."""
        scales = {name: each.scales(self.network)[: self.shown] for name, each in READINGS.items()}
        return {name: np.array(each, np.int64) for name, each in scales.items() if any(each)}

    def saved(self) -> State:
        """What has happened so far, as plain data."""
        slots = [
            slot._asdict() | {"holders": [each and tuple(each) for each in slot.holders]}
            for slot in self.slots
        ]
        kept = {name: getattr(self, name) for name in _KEPT}
        return kept | {"slots": slots, "lanes": self.lanes.saved()}

    def resume(self, saved: State) -> None:
        """Take over what `saved` gave."""
        vars(self).update({name: saved[name] for name in _KEPT})
        for slot in saved["slots"]:
            holders = [each and Holder(*each) for each in slot["holders"]]
            self.slots.append(Slot(**(slot | {"holders": holders})))
        if "lanes" in saved:
            self.lanes.resume(**saved["lanes"])

    def _look(self, batch: Batch, env: int) -> None:
        self.state = np.zeros((len(self.blocks), self.shown), np.int64)
        self.state[: len(batch.blocks)] = batch.states[env, :, : self.shown]
        if hides_fading(self.network):  # A picture may show what no policy sees.
            nodes = [node for node in fading_nodes(self.network) if node < self.shown]
            self.state[self.blocks.index("chance"), nodes] = batch.world.hidden.levels[env, nodes]
        figure = AVERAGE_PENALTY if self.penalised else AVERAGE_AOIP
        self.average = float(batch.figures[figure, env])
        state = dict(zip(batch.blocks, batch.states[env], strict=True))
        self._progress = batch.states[env, PROGRESS].copy()
        self._on_air = np.flatnonzero(state.get("on_air", [])).tolist()
        # With one channel, the slot's own flag says whose transmission was wasteful.
        self._helps = Batch.action_masks(batch)[env] if batch.channels > 1 else None

    def _outcomes(self, batch: Batch, env: int, sent: list[int]) -> dict[int, str]:
        traffic = batch.episodes.traffic
        landed = zip(traffic.landed[env].tolist(), traffic.fates[env].tolist(), strict=True)
        outcomes = {node: "lost" if fate == LOST else "sent" for node, fate in landed}
        wasteful = batch.episodes.flags[WASTEFUL, env]
        if wasteful:
            for node in batch.episodes.actions[env].tolist():
                if self._helps is None or node not in sent or not self._helps[node]:
                    outcomes[node] = "wasteful"
        outcomes.pop(batch.size, None)
        return outcomes

    def add(self, batch: Batch, env: int, choices: Ints | None, average: float | None) -> None:
        """Note the slot that the batch has just played. The last two are as `Viewer.record`'s."""
        self.played += 1
        sent = batch.sent(env)
        on_air = self._on_air + sent
        holders = self.lanes.advance(self.played, on_air, sent, self._progress)
        outcomes = self._outcomes(batch, env, sent)
        if choices is not None:
            for node in np.flatnonzero(choices).tolist():
                outcomes.setdefault(node, "collided")
            holders[: self.lanes.channels] = self.lanes.chosen(self.played, choices)
        self.slots.append(Slot(self.played, outcomes, on_air, holders, self.state))
        self._look(batch, env)
        if average is not None:
            self.average = average
        if self.played % self._stride == 0:
            self.averages.append((self.played, self.average))
        if len(self.averages) == _MAX_AVERAGES:
            self.averages = self.averages[1::2]
            self._stride = 2 * self._stride

    def block(self, block: int) -> Ints:
        """One block of the state over the recent slots, of shape (node, slot)."""
        return np.array([slot.state[block] for slot in self.slots]).reshape(-1, self.shown).T

    def recent(self, name: str) -> Floats:
        """`block` by name, in the units of the observation."""
        return self.block(self.blocks.index(name)) / BLOCKS[name].unit

    def now(self, name: str) -> Floats:
        """One block of the present state, in the units of the observation."""
        return self.state[self.blocks.index(name)] / BLOCKS[name].unit

    def edges(self) -> Floats:
        """Both ends of each recent slot, so that a line drops straight between two slots."""
        return np.add.outer([slot.number for slot in self.slots], [-0.5, 0.5]).ravel()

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
        if "sample_age" not in self.scales:
            return np.zeros((self.shown, len(self.slots)), dtype=np.bool_)
        return (self.recent("sample_age") == 0) & (self.scales["sample_age"] > 0)[:, None]

    def headline(self) -> str:
        """The slot, and the running average against the bound."""
        text = f"slot {self.played}   average {self.objective} so far {self.average:.5g}"
        if self.setting.bounded:
            text += f"   long-run lower bound {self.bound:.5g}"
        return text
