"""The slot of a `CustomEnv`: the one transition, with some of its events given by a script."""

from typing import Any, NamedTuple

import numpy as np

from aoip_gym.engine.batch import Batch
from aoip_gym.engine.stepping import DELIVERED, SLOTS, TOTAL_AOIP, TOTAL_PENALTY, WASTEFUL
from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import allocation_free, entry_point
from aoip_gym.model.blocks import BUSY, PROGRESS
from aoip_gym.model.channels import go_on_air
from aoip_gym.model.costs import mean_aoip, mean_penalty
from aoip_gym.model.dynamics import play
from aoip_gym.model.events import DRAWN, ENDING, Script, new_script
from aoip_gym.model.masks import is_wasteful
from aoip_gym.model.parameters import Model, general_model_of
from aoip_gym.model.world import Hidden, Traffic, World
from aoip_gym.support.arrays import Bools, Floats, Ints


@bundle
class SlotArrays(NamedTuple):
    """What the kernels read and change.

    Attributes:
        states: With the next five, the arrays of a batch of one.
        trial: Room for a copy of the states.
        service_times: How long each node's present service takes, if `times_given`.
    """

    model: Model
    states: Ints
    actions: Ints
    traffic: Traffic
    hidden: Hidden
    figures: Floats
    flags: Bools
    script: Script
    trial: Ints
    times_given: bool
    service_times: Ints


@allocation_free
def _find_senders(arrays: SlotArrays) -> None:
    """Write who will go on air and who will land into the traffic, and leave the state as it is."""
    states = arrays.states
    options: Any = arrays.model.options
    for block in range(states.shape[1]):
        for node in range(states.shape[2]):
            arrays.trial[0, block, node] = states[0, block, node]
    world = World(arrays.trial, arrays.actions, arrays.traffic, arrays.hidden)
    go_on_air(world, 0, arrays.model, options, 0)


@allocation_free
def _play(arrays: SlotArrays) -> None:
    """Play the slot, and keep the batch's figures as its own step would."""
    states = arrays.states
    model = arrays.model
    options: Any = model.options
    world = World(states, arrays.actions, arrays.traffic, arrays.hidden)
    wasteful = is_wasteful(states, 0, arrays.actions, arrays.traffic, model, options, 0)
    arrays.flags[WASTEFUL, 0] = wasteful

    if arrays.times_given:  # The transition ends the services that are not marked as busy.
        for node in range(states.shape[2]):
            states[0, BUSY, node] = 0 < states[0, PROGRESS, node] < arrays.service_times[node]
    arrays.flags[DELIVERED, 0] = play(world, 0, model, options, arrays.script)
    if arrays.times_given:  # Without foresight, the scheduler goes by the network's longest time.
        for node in range(states.shape[2]):
            progress = states[0, PROGRESS, node]
            last = arrays.service_times[node] if options.foresight[0] else model.longest[0, node]
            states[0, BUSY, node] = 0 < progress != last

    arrays.figures[SLOTS, 0] += 1
    arrays.figures[TOTAL_AOIP, 0] += mean_aoip(states, 0, model, 0)
    arrays.figures[TOTAL_PENALTY, 0] += mean_penalty(states, 0, model, options, 0)


class ScriptedSlot:
    """Plays the actions of a batch of one. Events that the script does not give are drawn."""

    def __init__(self, batch: Batch, times_given: bool, service_times: Ints) -> None:
        self.script = new_script(batch.size)
        self.script.given[:] = DRAWN
        if times_given:
            self.script.given[ENDING] = 0
        self.arrays = SlotArrays(
            model=general_model_of(batch.network(0), batch.layout),
            **batch.world._asdict(),
            figures=batch.figures,
            flags=batch.episodes.flags,
            script=self.script,
            trial=np.empty_like(batch.states),
            times_given=times_given,
            service_times=service_times,
        )
        self._find_senders = entry_point(_find_senders, self.arrays)
        self._play = entry_point(_play, self.arrays)
        self._size = batch.size

    def landing(self) -> list[int]:
        """The nodes whose transmissions will end in the slot."""
        self._find_senders(self.arrays)
        return [node for node in self.arrays.traffic.landed[0].tolist() if node < self._size]

    def play(self) -> None:
        """Play the slot."""
        self._play(self.arrays)
