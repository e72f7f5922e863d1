"""How a slot's random events are decided: drawn from a stream, or read from a script.

Neither a service's length nor a burst is drawn ahead. Each event has its chance given all that the
scheduler has seen, which is the same process. So the state hides nothing but unknown fading.
"""

from typing import NamedTuple

import numpy as np

from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import inlined
from aoip_gym.jit.streams import uniform
from aoip_gym.network.fields import MAX_LEVELS
from aoip_gym.support.arrays import Floats, Ints

# The events, each of one node.
ARRIVAL = 0  # Its transmission arrives.
ENDING = 1  # Its service is in its last slot.
SAMPLE = 2  # It takes a sample.
HARVESTING = 3  # Its battery gains a unit.
FADING = 4  # Its link may change to another level. A script gives this as 0, or leaves it open.
_EVENTS = 5

OPEN = -1
DRAWN = -2  # From the stream, as without a script. Fading is drawn for all nodes or for none.


@bundle
class Script(NamedTuple):
    """Events that are given, and one way for the open ones to fall.

    Attributes:
        given: Of shape (event, node): 1 if it happens, 0 if not, `OPEN` or `DRAWN`.
        turns: How many open events in doubt have been met, and then 1 for each that happens.
        chance: One number: the chance that they fall so.
    """

    given: Ints
    turns: Ints
    chance: Floats


def new_script(size: int) -> Script:
    """A script with every event open, at the first of the ways in which they can fall."""
    most_turns = (_EVENTS + MAX_LEVELS) * size
    return Script(np.full((_EVENTS, size), OPEN), np.zeros(most_turns + 1, np.int64), np.ones(1))


@inlined
def happens(
    event: int, node: int, chance: float, streams: Ints, env: int, script: Script | None
) -> bool:
    """Decide an event. One that is certain either way takes no draw."""
    if script is None or script.given[event, node] == DRAWN:
        return chance >= 1 or (chance > 0 and uniform(streams, env) < chance)
    if script.given[event, node] != OPEN:
        return script.given[event, node] > 0
    if not 0 < chance < 1:
        return chance >= 1
    script.turns[0] += 1
    outcome = script.turns[script.turns[0]] > 0
    script.chance[0] *= chance if outcome else 1 - chance
    return outcome


@inlined
def next_way(script: Script) -> bool:
    """Move on to the next way for a slot to fall. After the last, start over with False."""
    turn = script.turns[0]
    script.turns[0] = 0
    script.chance[0] = 1.0
    while turn and script.turns[turn]:  # As one adds 1 to a binary number.
        script.turns[turn] = 0
        turn -= 1
    script.turns[turn] = turn > 0
    return turn > 0
