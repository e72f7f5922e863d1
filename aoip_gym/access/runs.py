"""Long runs under random access, and those of our rules."""

from typing import Any, NamedTuple

import numpy as np

from aoip_gym.access.habits import Habits, choose
from aoip_gym.access.medium import WAIT, Medium, learn, new_medium, resolve, wake
from aoip_gym.engine.simulation import Run, count_played
from aoip_gym.evaluation.several_runs import RestartingSimulation
from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import allocation_free, inlined
from aoip_gym.jit.streams import new_stream
from aoip_gym.model.dynamics import play
from aoip_gym.model.links import draw_first_levels
from aoip_gym.model.masks import is_wasteful
from aoip_gym.model.starts import first_state, with_missed_samples
from aoip_gym.model.world import World
from aoip_gym.network import Network
from aoip_gym.support.arrays import Ints


@bundle
class Collisions(NamedTuple):
    """What a run's totals miss, since to the transition a collision is silence.

    Attributes:
        slots: One number: the slots that had a collision.
        channels_used: One number: the channels that had any sender, summed over the slots.
    """

    slots: Ints
    channels_used: Ints


@inlined
def count_contended(run: Run, medium: Medium, collisions: Collisions, wasteful: bool) -> None:
    """Count the slot just played. A transmission that collided is one all the same."""
    count_played(run, 0, wasteful)
    collided = 0
    alone = 0
    for senders in medium.senders:
        collided += senders > 1
        alone += senders == 1
    collisions.channels_used[0] += alone + collided
    if not collided:
        return
    collisions.slots[0] += 1
    size = len(medium.choices)
    if not alone:
        run.totals.chosen[size] -= 1  # It was counted as idle.
    for node in range(size):
        choice = medium.choices[node]
        if choice != WAIT and medium.senders[choice - 1] > 1:
            run.totals.chosen[node] += 1


@allocation_free
def _play_habits(
    habits: Habits,
    stream: Ints,
    medium: Medium,
    run: Run,
    collisions: Collisions,
    slots: int,
    counting: bool,
) -> None:
    model = run.model
    world = World(run.states, run.actions, run.traffic, run.hidden)
    for _ in range(slots):
        choose(habits, medium, stream)
        resolve(medium, run.actions)
        wasteful = is_wasteful(run.states, 0, run.actions, run.traffic, model, model.options, 0)
        play(world, 0, model, model.options, None)
        learn(medium, run.traffic)
        if counting:
            count_contended(run, medium, collisions, wasteful)


class AccessSimulation(RestartingSimulation):
    """Runs in which collisions are counted too."""

    def __init__(self, network: Network, feedback: str, rng: np.random.Generator) -> None:
        super().__init__(network, rng)
        self._feedback = feedback
        self.collisions = Collisions(np.zeros(1, np.int64), np.zeros(1, np.int64))

    def clear(self) -> None:
        """Begin to count anew."""
        super().clear()
        for each in self.collisions:
            each[:] = 0

    def own_figures(self, slots: int) -> dict[str, Any]:
        """A channel with a collision is in use too."""
        in_use = int(self.collisions.channels_used[0])
        return {
            "feedback": self._feedback,
            "collision_share": int(self.collisions.slots[0]) / slots,
            "channel_share": in_use / (slots * self.network.channels),
        }


class HabitSimulation(AccessSimulation):
    """Runs of one of our rules, wholly in compiled code."""

    compiled = True

    def __init__(
        self, habits: Habits, network: Network, feedback: str, rng: np.random.Generator
    ) -> None:
        super().__init__(network, feedback, rng)
        self.habits = habits
        self.medium = new_medium(network)
        self._stream = np.zeros(1, np.int64)

    def _reset(self) -> None:
        run = self.arrays
        run.hidden.streams[0] = new_stream(self.rng)
        self.state[:] = with_missed_samples(first_state(self.network), run.model, 0, self.rng)
        draw_first_levels(World(run.states, run.actions, run.traffic, run.hidden), [0], run.model)
        wake(self.medium, self.state, self.network, self.rng)
        self._stream[0] = new_stream(self.rng)

    def _advance(self, stop: int) -> bool:
        _play_habits(
            self.habits,
            self._stream,
            self.medium,
            self.arrays,
            self.collisions,
            stop - self.slot,
            self.counting,
        )
        self.slot = stop
        return False
