"""The ends of a `Scheduler`'s services: as they are reported, or when it gives up waiting.

A service that is far overdue has probably ended, and its report was lost. It may also just be slow.
So a node's patience grows with its recent services, and a finish that comes later is still taken.

Under preemption a service that is slow or stuck may never become overdue, since the rule keeps
replacing it. Once the finishes that fail to come rule the model out, its services are *shielded*.
"""

from typing import Any

from aoip_gym.jit.compiling import inlined, subroutine
from aoip_gym.live.guards import RULED_OUT, halvings, rest, surprisal_of
from aoip_gym.live.observed import count_service
from aoip_gym.live.records import Plant
from aoip_gym.model.blocks import AOIP, AOIU, BUSY, PROGRESS, accepted_age, entry
from aoip_gym.model.dynamics import ending_chance
from aoip_gym.model.parameters import PREEMPT, QUEUE, UNSHARED

# It waits for so many times the longest service, and then for so many slots more.
_PATIENCE = 1.25
_GRACE = 3

_FORGETTING = 0.75  # What each service leaves of `recent_time`.

# Lost reports can make services look slow, and longer waits then make them look slower still. So
# recent ones count for at most so many times the longest, or for so many slots if that is more.
_MOST_SLOWDOWN = 8
_MOST_SLOTS = 16

# A service of over so many times the patience was an outage. Fitted, it would disarm the watchdog.
_LONGEST_TAIL = 16


@inlined
def patience(plant: Plant, node: int) -> int:
    """The slot of a service in which it is given up, unless its finish is reported then."""
    longest = plant.model.longest[0, node]
    recent = min(int(plant.records[node].recent_time), max(_MOST_SLOWDOWN * longest, _MOST_SLOTS))
    return int(_PATIENCE * max(longest, recent)) + _GRACE


@inlined
def due_time(plant: Plant, node: int) -> int:
    """The longest time of the node's services: the model's, unless they keep taking longer."""
    return max(plant.model.longest[0, node], plant.records[node].habitual_time)


@subroutine
def note_going_on(plant: Plant, node: int) -> None:
    """Under preemption, note that the node's service does not end in this slot."""
    options: Any = plant.model.options
    chance = 0.0
    if plant.states[0, PROGRESS, node] < plant.model.longest[0, node]:
        chance = 1 - ending_chance(plant.states, 0, node, options, 0)
    plant.records[node].stall += surprisal_of(chance)


@inlined
def shield_if_slow(plant: Plant, node: int, slot: int) -> None:
    """After an arrival under preemption, let a doubtful node rest until its service is over."""
    record = plant.records[node]
    if record.stall > RULED_OUT or record.recent_time > plant.model.longest[0, node]:
        record.rests_until = slot + 1 + patience(plant, node)


@inlined
def lift_shield(plant: Plant, node: int) -> None:
    """Under preemption, note a finish."""
    record = plant.records[node]
    record.stall = 0.0
    if record.doubts == 0:  # Or else it rests because of its link.
        record.rests_until = 0


@inlined
def note_time(plant: Plant, node: int, time: int) -> None:
    """Note how long a service took."""
    record = plant.records[node]
    record.habitual_time = min(time, record.last_time)
    record.last_time = time
    record.recent_time = max(float(time), _FORGETTING * record.recent_time)


@inlined
def _set_age_in_service(plant: Plant, node: int, age: int) -> None:
    serving = plant.model.blocks.serving
    plant.states[0, serving if serving else PROGRESS, node] = age


@subroutine
def give_up(plant: Plant, node: int, slot: int) -> None:
    """Free the node's processor. Its AoIP stays, since no finish was reported."""
    states = plant.states
    options: Any = plant.model.options
    record = plant.records[node]
    progress = states[0, PROGRESS, node]
    if record.timeouts == 0 or plant.model.on_busy == PREEMPT:
        record.abandoned_born = slot - accepted_age(states, 0, node, plant.model.blocks)
        record.abandoned_began = slot - progress
    record.timeouts += 1
    plant.surprises[0].timeouts += 1
    states[0, BUSY, node] = 0
    states[0, PROGRESS, node] = 0
    _set_age_in_service(plant, node, 0)
    if halvings(record) > 0:
        if options.processors[0] == UNSHARED:
            rest(plant, node, slot, options.airtime[0, node], options.channels)
        else:
            rest(plant, node, slot, progress, options.processors[0])


@inlined
def rest_the_waiting(plant: Plant, slot: int) -> None:
    """While a service is overdue, let each node rest whose packet waits for a shared processor.

    That packet may have started. Another would then queue behind it, and from there on each finish
    would be taken for that of the next packet, and the processor for free while it is held.
    """
    states = plant.states
    longest = plant.model.longest[0]
    any_overdue = False
    for node in range(len(longest)):
        any_overdue |= states[0, PROGRESS, node] > due_time(plant, node)
    if not any_overdue:
        return
    for node in range(len(longest)):
        if states[0, plant.model.blocks.waiting, node] and not states[0, PROGRESS, node]:
            record = plant.records[node]
            record.rests_until = max(record.rests_until, slot + longest[node])


@inlined
def expect_finish(plant: Plant, node: int) -> None:
    """Note an arrival. After a lost report, even a packet that seems dropped may be in service."""
    record = plant.records[node]
    room = 2 if plant.model.on_busy == QUEUE else 1
    record.unfinished = min(record.unfinished + 1, room)


@inlined
def _take_unseen_service(plant: Plant, node: int, slot: int) -> None:
    """Put the packet in service that a finish must mean, if the processor seems idle."""
    states = plant.states
    waiting = plant.model.blocks.waiting
    record = plant.records[node]
    age = states[0, AOIU, node]
    if entry(states, 0, waiting, node):  # Left there, it would time out too, and so on for ever.
        states[0, waiting, node] = 0
        record.timeouts = 0
    elif record.timeouts:
        age = slot - record.abandoned_born
    states[0, PROGRESS, node] = 1
    _set_age_in_service(plant, node, min(age, states[0, AOIP, node]))


@subroutine
def finish(plant: Plant, node: int, slot: int, timed: bool) -> None:
    """Make this the last slot of the node's service. If that is `timed`, it counts for the fit."""
    options: Any = plant.model.options
    record = plant.records[node]
    progress = plant.states[0, PROGRESS, node]
    preempts = plant.model.on_busy == PREEMPT
    early = progress < options.services.shortest[0, node]
    # A finish that fits no later service shows that one which was given up was just slow.
    was_slow = early or (progress > plant.model.longest[0, node] and not preempts)
    if progress == 0:
        _take_unseen_service(plant, node, slot)
    elif record.timeouts == 0:
        plant.surprises[0].early_finishes += early
        note_time(plant, node, progress)
        if timed:
            count_service(record, progress)
    elif not preempts and (was_slow or record.timeouts > 1):
        _set_age_in_service(plant, node, slot - record.abandoned_born)

    if record.timeouts:
        lasted = slot - record.abandoned_began
        if timed and was_slow and lasted <= _LONGEST_TAIL * patience(plant, node):
            count_service(record, lasted)
        # Wait long enough next time to tell a slow service from a lost report.
        record.recent_time = max(record.recent_time, float(lasted))
        record.timeouts = 0
        record.rests_until = 0
    if preempts:
        lift_shield(plant, node)
    record.finished_at = slot
    record.unfinished = max(record.unfinished - 1, 0)
    plant.states[0, BUSY, node] = 0
