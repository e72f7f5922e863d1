"""Following real events with the model's transition, and showing the outcome to a policy."""

from typing import Any

from aoip_gym.jit.compiling import allocation_free, inlined
from aoip_gym.live.guards import hide_resting
from aoip_gym.live.records import Plant
from aoip_gym.live.watchdog import due_time
from aoip_gym.model.blocks import BUSY, PROGRESS
from aoip_gym.model.dynamics import play
from aoip_gym.model.events import ARRIVAL, ENDING, FADING, Script, new_script
from aoip_gym.model.parameters import UNSHARED
from aoip_gym.model.world import Hidden, Traffic, World
from aoip_gym.support.arrays import Ints


def given_script(size: int) -> Script:
    """A script for `play_given`. A sample or harvest that is left open happens if it is sure."""
    script = new_script(size)
    script.given[[ARRIVAL, ENDING, FADING]] = 0
    return script


@allocation_free
def play_given(
    plant: Plant, actions: Ints, traffic: Traffic, hidden: Hidden, script: Script
) -> None:
    """Play a slot. The services that end are those marked as not busy."""
    script.turns[0] = 0
    script.chance[0] = 1.0
    play(World(plant.states, actions, traffic, hidden), 0, plant.model, plant.model.options, script)


@inlined
def show(plant: Plant, slot: int, foresees: bool) -> bool:
    """Write what a policy sees in this slot, and say whether a node is hidden from it.

    A service that is overdue looks busy and one slot short of its longest time, so the policy waits
    for it. So does the last stated slot of a node that keeps overrunning on a shared processor, or
    the next node might be sent too soon in every round. With `foresees`, the real `busy` already
    tells which services end in this slot.
    """
    real = plant.states
    seen = plant.seen
    options: Any = plant.model.options
    shared = options.processors[0] != UNSHARED
    for block in range(real.shape[1]):
        for node in range(real.shape[2]):
            seen[0, block, node] = real[0, block, node]
    for node in range(real.shape[2]):
        progress = real[0, PROGRESS, node]
        longest = plant.model.longest[0, node]
        is_awaited = shared and due_time(plant, node) > longest
        ends_now = progress == longest and not is_awaited
        busy = real[0, BUSY, node] != 0 if foresees else progress > 0 and not ends_now
        seen[0, BUSY, node] = busy
        seen[0, PROGRESS, node] = min(progress, max(longest - busy, 1))
    return hide_resting(plant, slot)


@inlined
def is_sample_due(plant: Plant, node: int) -> bool:
    """Whether the node's clock asks for a sample at the end of the coming slot."""
    return plant.states[0, plant.model.blocks.next_sample, node] == 1
