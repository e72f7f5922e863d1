"""The slots of a `Scheduler`: checking the user's report, playing it, and counting surprises."""

from typing import Any, NamedTuple

from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import allocation_free, inlined, subroutine
from aoip_gym.live.following import given_script, is_sample_due, play_given, show
from aoip_gym.live.guards import is_named, replace_hidden, watch_battery, watch_link
from aoip_gym.live.observed import count_service, count_try, counted
from aoip_gym.live.records import Plant
from aoip_gym.live.watchdog import (
    expect_finish,
    finish,
    give_up,
    note_going_on,
    patience,
    rest_the_waiting,
    shield_if_slow,
)
from aoip_gym.model.blocks import AOIP, AOIU, BUSY, ONE, PROGRESS, entry, sample_age
from aoip_gym.model.channels import can_start, on_air
from aoip_gym.model.dynamics import in_service, receive
from aoip_gym.model.events import ARRIVAL, ENDING, FADING, HARVESTING, OPEN, SAMPLE, Script
from aoip_gym.model.links import arrival_chance
from aoip_gym.model.parameters import PREEMPT
from aoip_gym.model.world import LOST, Hidden, Traffic, world_around
from aoip_gym.support.arrays import Ints

# What `play_report` returns if it finds nothing impossible.
QUIET = -1
GUARDING = -2  # A node is hidden, or a guard has acted.

_LATEST = 10  # The most slots by which a delivery's report can be late.
_ECHO = 2  # The most slots after which a report counts as repeated.


@bundle
class Reports(NamedTuple):
    """Room to follow a plant by its user's reports.

    Attributes:
        actions: The nodes that start in this slot.
        events: Of shape (event, node), like a script's. For fading it has the next slot's levels.
    """

    plant: Plant
    actions: Ints
    events: Ints
    script: Script
    traffic: Traffic
    hidden: Hidden


def new_reports(plant: Plant, channels: int) -> Reports:
    """Room in which nothing has been reported."""
    world = world_around(plant.states, channels)
    script = given_script(len(plant.records))
    events = script.given.copy()
    events[FADING] = OPEN
    return Reports(plant, world.actions, events, script, world.traffic, world.hidden)


@allocation_free
def keep_starters(plant: Plant, actions: Ints, slot: int, guarded: bool) -> None:
    """Leave only the nodes that find a channel and the energy, each once, and then N."""
    size = len(plant.records)
    options: Any = plant.model.options
    if guarded:
        replace_hidden(plant, actions, slot)
    free = options.channels - on_air(plant.states, 0, plant.model)
    kept = 0
    for channel in range(actions.shape[1]):
        node = actions[0, channel]
        actions[0, channel] = size
        starts = node < size and can_start(plant.states, 0, node, plant.model, options, 0)
        if starts and kept < free and not is_named(actions[:, :kept], node):
            actions[0, kept] = node
            kept += 1


@inlined
def _lands_within(reports: Reports, node: int, slots: int) -> bool:
    """Whether a transmission of the node's ends in the next so many slots."""
    plant = reports.plant
    options: Any = plant.model.options
    flown = entry(plant.states, 0, plant.model.blocks.on_air, node)
    flies = flown > 0 or is_named(reports.actions, node)
    return flies and options.airtime[0, node] - flown <= slots


@inlined
def _can_end(reports: Reports, node: int, slots: int) -> bool:
    """Whether the node can have a service that ends in the next so many slots."""
    plant = reports.plant
    holds = plant.states[0, PROGRESS, node] > 0 or plant.records[node].unfinished > 0
    arrives = reports.events[ARRIVAL, node] > 0 and _lands_within(reports, node, slots - 1)
    return holds or arrives


@subroutine
def _deliver_late(plant: Plant, node: int, slot: int) -> None:
    """The node's last transmission, which seemed lost, did arrive."""
    states = plant.states
    options: Any = plant.model.options
    record = plant.records[node]
    free = options.processors[0] - in_service(states, 0)
    before = states[0, PROGRESS, node]
    age = slot - record.lost_born
    receive(states, 0, node, age, free, plant.model, options, 0)
    if before != 1 and states[0, PROGRESS, node] == 1:
        states[0, PROGRESS, node] = slot - record.landed_at
    if plant.model.blocks.misses:
        states[0, plant.model.blocks.misses, node] = 0
    record.arrivals += 1
    expect_finish(plant, node)
    watch_link(plant, node, True, record.landed_at)


@subroutine
def _mend(reports: Reports, node: int, slot: int, slots: int) -> None:
    """Count what is late, repeated or impossible in the node's report, and keep what can be so."""
    plant = reports.plant
    options: Any = plant.model.options
    record = plant.records[node]
    surprises = plant.surprises[0]
    if reports.events[ARRIVAL, node] and not _lands_within(reports, node, slots):
        reports.events[ARRIVAL, node] = 0
        if record.misses and slot - record.landed_at <= _LATEST:
            surprises.late_reports += 1
            _deliver_late(plant, node, slot)
        elif record.arrivals and slot - record.landed_at <= _ECHO:
            surprises.repeated_reports += 1
        else:
            surprises.impossible_reports += 1
    if reports.events[ENDING, node]:
        early = plant.states[0, PROGRESS, node] < options.services.shortest[0, node]
        if early and slots == 1 and record.finished_at and slot - record.finished_at <= _ECHO:
            reports.events[ENDING, node] = 0
            surprises.repeated_reports += 1
        elif not _can_end(reports, node, slots):
            if plant.states[0, AOIU, node] < plant.states[0, AOIP, node]:
                surprises.late_reports += 1  # The finish before it was, so this seemed dropped.
            else:
                reports.events[ENDING, node] = 0
                surprises.impossible_reports += 1


@inlined
def _end_services(reports: Reports, slot: int, last: bool, timed: bool) -> None:
    """Before the `last` slot, a reported finish waits until it is due or the next packet comes.

    That is a guess, so only the services of a report of one slot are `timed` for the fit.
    """
    plant = reports.plant
    options: Any = plant.model.options
    events = reports.events
    for node in range(len(plant.records)):
        progress = plant.states[0, PROGRESS, node]
        longest = plant.model.longest[0, node]
        plant.states[0, BUSY, node] = progress > 0
        ends = events[ENDING, node] > 0
        displaced = progress > 0 and events[ARRIVAL, node] > 0 and _lands_within(reports, node, 1)
        if ends and not last:
            could_end = progress >= options.services.shortest[0, node]
            ends = progress >= longest or (displaced and could_end)
        if plant.model.on_busy == PREEMPT and progress and not ends:
            note_going_on(plant, node)
            if timed and displaced and progress < longest:
                count_service(plant.records[node], -progress)
        if ends:
            events[ENDING, node] = 0
            finish(plant, node, slot, timed)
        elif progress == longest:
            plant.surprises[0].overruns += plant.records[node].timeouts == 0
        elif progress > longest and progress >= patience(plant, node):
            give_up(plant, node, slot)


@inlined
def _take_samples(reports: Reports, last: bool) -> None:
    """Those that are reported belong to the `last` slot. Before it, only sure ones happen."""
    plant = reports.plant
    options: Any = plant.model.options
    for node in range(len(plant.records)):
        taken = reports.events[SAMPLE, node] if last else OPEN
        reports.script.given[SAMPLE, node] = taken
        if taken == OPEN:
            continue
        if is_sample_due(plant, node):
            record = plant.records[node]
            record.samples, record.samples_due = counted(
                record.samples, record.samples_due, taken > 0, 1.0
            )
            plant.surprises[0].samples += taken == 0 and options.sampling[0, node] == ONE
        else:
            plant.surprises[0].samples += taken


@inlined
def _count_harvests(reports: Reports) -> None:
    """After a slot. A battery that was full, or still is, shows nothing."""
    plant = reports.plant
    battery = plant.model.blocks.battery
    options: Any = plant.model.options
    for node in reports.actions[0]:
        if node < len(plant.records):  # It has spent energy, so it is not full whatever it seemed.
            plant.records[node].dry_slots = 0
    for node in range(len(plant.records)):
        gained = reports.script.given[HARVESTING, node]
        capacity = options.capacity[0, node]
        if gained == 0 and plant.states[0, battery, node] < capacity:
            plant.surprises[0].harvests += options.harvest[0, node] == 1
        if gained != OPEN and plant.seen[0, battery, node] < capacity:
            record = plant.records[node]
            record.harvests, record.chances_to_harvest = counted(
                record.harvests, record.chances_to_harvest, gained > 0, 1.0
            )
        if gained != OPEN:
            watch_battery(plant, node, gained > 0)


@inlined
def _note_landings(reports: Reports, slot: int) -> None:
    """After a slot, tick the deliveries off, and note how each transmission ended."""
    plant = reports.plant
    options: Any = plant.model.options
    for channel in range(reports.actions.shape[1]):
        node = reports.traffic.landed[0, channel]
        if node == len(plant.records):
            continue
        reports.events[ARRIVAL, node] = 0
        record = plant.records[node]
        arrived = reports.traffic.fates[0, channel] != LOST
        chance = arrival_chance(plant.seen, 0, node, plant.model, 0)
        if arrived:
            expect_finish(plant, node)
        else:
            record.lost_born = record.sent_born
            plant.surprises[0].losses += chance == 1
        mean = chance if options.links.redraws[0, node] else plant.model.success[0, node]
        if record.doubts == 0:  # Leaving out arrivals and losses alike biases no weak link's fit.
            count_try(record, arrived, chance, mean)
        watch_link(plant, node, arrived, slot)
        if arrived and plant.model.on_busy == PREEMPT:
            shield_if_slow(plant, node, slot)


@subroutine
def _take_levels(reports: Reports) -> None:
    """The policy knows only a link's own levels, so it is shown the nearest to what is reported."""
    plant = reports.plant
    for node in range(len(plant.records)):
        reported = reports.events[FADING, node]
        if reported != OPEN:
            nearest = plant.levels[node, 0]
            for level in plant.levels[node]:
                if abs(level - reported) < abs(nearest - reported):
                    nearest = level
            plant.states[0, plant.model.blocks.chance, node] = nearest


@inlined
def _acts_of_guards(plant: Plant) -> int:
    surprises = plant.surprises[0]
    return surprises.timeouts + surprises.outages + surprises.droughts


@allocation_free
def play_report(reports: Reports, first: int, slots: int, strict: bool) -> int:
    """From slot `first`, play `actions` and then idle slots, `slots` in all.

    If it is `strict` and an event is impossible, change nothing, and return the event's place in
    the flat `events`. Otherwise return `QUIET` or `GUARDING`.
    """
    plant = reports.plant
    blocks = plant.model.blocks
    events = reports.events
    size = len(plant.records)
    for node in range(size):
        if events[ARRIVAL, node] or events[ENDING, node]:
            if not strict:
                _mend(reports, node, first, slots)
            elif events[ARRIVAL, node] and not _lands_within(reports, node, slots):
                return ARRIVAL * size + node
            elif events[ENDING, node] and not _can_end(reports, node, slots):
                return ENDING * size + node
        reports.script.given[ARRIVAL, node] = events[ARRIVAL, node]
    for node in reports.actions[0]:
        if node < size:
            plant.records[node].sent_born = first - sample_age(plant.states, 0, node, blocks)

    acts_before = _acts_of_guards(plant)
    for slot in range(first, first + slots):
        last = slot == first + slots - 1
        _end_services(reports, slot, last, slots == 1)
        if blocks.sample_age:
            _take_samples(reports, last)
        if blocks.battery:
            for node in range(size):
                reports.script.given[HARVESTING, node] = events[HARVESTING, node] if last else OPEN
        play_given(plant, reports.actions, reports.traffic, reports.hidden, reports.script)
        _note_landings(reports, slot)
        if blocks.battery:
            _count_harvests(reports)
        for channel in range(reports.actions.shape[1]):
            reports.actions[0, channel] = size
    if blocks.chance:
        _take_levels(reports)
    if blocks.waiting:
        rest_the_waiting(plant, first + slots)
    hides = show(plant, first + slots, False)
    return GUARDING if hides or _acts_of_guards(plant) > acts_before else QUIET
