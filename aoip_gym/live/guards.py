"""Keeping a node that has failed, or is paused, from taking what the others need.

A dead node's age grows for ever, so any rule would send nothing else. Once its losses rule the
model out, it is *down*, and must *rest* between tries. A resting node is hidden from the policy.
"""

import math
from typing import Any

import numpy as np

from aoip_gym.jit.compiling import inlined, subroutine
from aoip_gym.live.records import Plant
from aoip_gym.model.blocks import AOIP, AOIU, BUSY, ONE, PROGRESS, accepted_age, entry
from aoip_gym.model.links import arrival_chance
from aoip_gym.model.masks import can_help, vacancies
from aoip_gym.model.parameters import UNSHARED
from aoip_gym.support.arrays import Ints

RULED_OUT = -math.log(1e-9)
"""The surprisal from which a guard no longer believes the model."""

# A weak link still delivers, so its share is only halved, and again after each so many losses.
_MISSES_PER_HALVING = 20
_TIMEOUTS_BY_CHANCE = 2  # So many finish reports in a row may just have been lost.

# Halving stops where a mended link would deliver once in so many slots, or later if the tries of
# all nodes that are down would take more than this share.
_SLOTS_TO_RETURN = 40
_PROBE_SHARE = 1 / 16

_FEWEST_DRY_SLOTS = 20  # Even a sure harvest may fail for a while.

# A hidden node looks fresh. At an AoIU of 1, a rule that learns would think that a packet arrived.
_HIDDEN_AGE = 2


@inlined
def surprisal_of(chance: float) -> float:
    """Minus the logarithm of a chance. Even at 0 it is finite, and well above `RULED_OUT`."""
    return -math.log(max(chance, 1e-30))


@inlined
def halvings(record: Any) -> Any:
    """How often a node's share has been halved, or each node's. It is down if that is above 0."""
    by_link = (record.doubts + _MISSES_PER_HALVING - 1) // _MISSES_PER_HALVING
    return np.maximum(by_link, record.timeouts - _TIMEOUTS_BY_CHANCE)


@inlined
def is_hidden(record: Any, slot: int) -> bool:
    """Whether the node must not be sent in this slot."""
    return record.paused or record.rests_until > slot


@subroutine
def rest(plant: Plant, node: int, slot: int, held: int, capacity: int) -> None:
    """Let a node that is down rest, after a try that `held` one of `capacity` channels or so."""
    down = 0
    for other in range(len(plant.records)):
        down += halvings(plant.records[other]) > 0
    turn = held * max(down / capacity, 1.0)  # The slots in which all those could be tried once.
    record = plant.records[node]
    interval = turn * 2.0 ** min(halvings(record), 30)
    longest = max(_SLOTS_TO_RETURN * plant.model.success[0, node], turn / _PROBE_SHARE)
    record.rests_until = slot + 1 + round(min(interval, longest)) - held


@inlined
def _chance_to_miss(plant: Plant, node: int, slot: int) -> float:
    """Where the level is hidden, the most that it can be: as if the last one seen was the worst."""
    options: Any = plant.model.options
    chance = arrival_chance(plant.seen, 0, node, plant.model, 0)
    redraw = options.links.redraws[0, node] / ONE
    if redraw > 0 and not options.links.shown[0]:
        kept = (1 - redraw) ** float(slot - plant.records[node].landed_at)
        chance += kept * (plant.levels[node, 0] / ONE - chance)
    return 1 - chance


@subroutine
def watch_link(plant: Plant, node: int, arrived: bool, slot: int) -> None:
    """Note how a transmission ended in this slot, before `show` moves on to the next."""
    options: Any = plant.model.options
    record = plant.records[node]
    if arrived:
        record.misses = 0
        record.surprisal = 0.0
        record.doubts = 0
        record.rests_until = 0
    else:
        record.misses += 1
        record.surprisal += surprisal_of(_chance_to_miss(plant, node, slot))
        if record.misses >= _MISSES_PER_HALVING and record.surprisal > RULED_OUT:
            plant.surprises[0].outages += record.doubts == 0
            record.doubts += 1
            rest(plant, node, slot, options.airtime[0, node], options.channels)
    record.landed_at = slot


@inlined
def watch_battery(plant: Plant, node: int, gained: bool) -> None:
    """Take a battery to be full once it has gained nothing for longer than the model allows.

    A full one reports no harvests. If some went unreported, it would seem empty for ever.
    """
    options: Any = plant.model.options
    record = plant.records[node]
    battery = plant.model.blocks.battery
    capacity = options.capacity[0, node]
    if gained or plant.states[0, battery, node] == capacity:
        record.dry_slots = 0
        return
    record.dry_slots += 1
    if record.dry_slots >= _FEWEST_DRY_SLOTS:
        surprisal = record.dry_slots * surprisal_of(1 - options.harvest[0, node])
        if surprisal > RULED_OUT:
            plant.states[0, battery, node] = capacity
            record.droughts += 1
            plant.surprises[0].droughts += 1


def note_refusal(plant: Plant, node: int, slot: int) -> None:
    """A chosen node did not start. That counts as a loss, and a doubtful battery as empty."""
    watch_link(plant, node, False, slot)
    if plant.records[node].droughts and plant.model.blocks.battery:
        plant.states[0, plant.model.blocks.battery, node] = 0


@subroutine
def _hide(plant: Plant, node: int, slot: int) -> None:
    """Show an idle node as one that needs nothing. No view can stop every policy from naming it."""
    seen = plant.seen
    blocks = plant.model.blocks
    options: Any = plant.model.options
    if seen[0, PROGRESS, node] or entry(seen, 0, blocks.waiting, node):
        return
    seen[0, AOIP, node] = _HIDDEN_AGE
    if slot > plant.records[node].landed_at + 1:  # Until then, it shows how the try ended.
        seen[0, AOIU, node] = _HIDDEN_AGE
    if options.processors[0] == UNSHARED:  # Otherwise this would seem to take a processor.
        seen[0, BUSY, node] = 1
        seen[0, PROGRESS, node] = 1
        if blocks.serving:
            seen[0, blocks.serving, node] = 1


@inlined
def hide_resting(plant: Plant, slot: int) -> bool:
    """Change what `show` wrote for this slot, and say whether any node is hidden."""
    debt = plant.model.blocks.debt
    found = False
    for node in range(len(plant.records)):
        record = plant.records[node]
        if is_hidden(record, slot):
            found = True
            _hide(plant, node, slot)
            is_away = record.paused or halvings(record) > 0
            if debt and is_away:  # It would keep the others waiting once the node is back.
                plant.states[0, debt, node] = 0
                plant.seen[0, debt, node] = 0
    return found


@inlined
def is_named(actions: Ints, node: int) -> bool:
    """Whether the node is among these."""
    named = False
    for channel in range(actions.shape[1]):
        named |= actions[0, channel] == node
    return named


@subroutine
def _substitute(plant: Plant, actions: Ints, slot: int) -> int:
    """The free node with the highest weighted age, or N. A battery is spared unless it is full."""
    seen = plant.seen
    model = plant.model
    options: Any = model.options
    free = vacancies(seen, 0, model, options, 0)
    best = len(plant.records)
    highest = 0.0
    for node in range(len(plant.records)):
        score = model.weights[0, node] * accepted_age(seen, 0, node, model.blocks)
        if score <= highest or seen[0, BUSY, node] or is_hidden(plant.records[node], slot):
            continue
        full = entry(seen, 0, model.blocks.battery, node) == options.capacity[0, node]
        if full and can_help(seen, 0, node, model, options, 0, free):  # noqa: SIM102
            if not is_named(actions, node):
                best = node
                highest = score
    return best


@inlined
def replace_hidden(plant: Plant, actions: Ints, slot: int) -> None:
    """Give the channel of each hidden node that the policy has named to another node."""
    for channel in range(actions.shape[1]):
        node = actions[0, channel]
        if node < len(plant.records) and is_hidden(plant.records[node], slot):
            actions[0, channel] = _substitute(plant, actions, slot)
