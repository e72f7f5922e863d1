"""Following real events with the model's transition, and showing the outcome to a policy.

The real state can leave the model, as when a service outlasts the longest time. A policy is never
given it, but a view of it. Every model here is a `general_model_of`, so each kernel has one type.
"""

from aoip_gym.jit.compiling import allocation_free, inlined
from aoip_gym.model.blocks import BUSY, PROGRESS
from aoip_gym.model.dynamics import play
from aoip_gym.model.events import ARRIVAL, ENDING, FADING, Script, new_script
from aoip_gym.model.parameters import Model
from aoip_gym.model.world import Hidden, Traffic, World
from aoip_gym.support.arrays import Ints


def given_script(size: int) -> Script:
    """A script for `play_given`. A sample or harvest that is left open happens if it is sure."""
    script = new_script(size)
    script.given[[ARRIVAL, ENDING, FADING]] = 0
    return script


@allocation_free
def play_given(
    states: Ints, actions: Ints, traffic: Traffic, hidden: Hidden, model: Model, script: Script
) -> None:
    """Play a slot of the first of `states`. The services that end are those marked as not busy."""
    script.turns[0] = 0
    script.chance[0] = 1.0
    play(World(states, actions, traffic, hidden), 0, model, model.options, script)


@inlined
def show(real: Ints, seen: Ints, model: Model, foresees: bool) -> None:
    """Write what a policy sees of the first real state.

    A service that is overdue looks busy and one slot short of its longest time, so the policy waits
    for it. With `foresees`, the real `busy` already tells which services end in this slot.
    """
    for block in range(real.shape[1]):
        for node in range(real.shape[2]):
            seen[0, block, node] = real[0, block, node]
    for node in range(real.shape[2]):
        progress = real[0, PROGRESS, node]
        longest = model.longest[0, node]
        busy = real[0, BUSY, node] != 0 if foresees else 0 < progress != longest
        seen[0, BUSY, node] = busy
        seen[0, PROGRESS, node] = min(progress, max(longest - busy, 1))


@inlined
def is_sample_due(states: Ints, node: int, model: Model) -> bool:
    """Whether the node's clock asks for a sample at the end of the coming slot."""
    return states[0, model.blocks.next_sample, node] == 1
