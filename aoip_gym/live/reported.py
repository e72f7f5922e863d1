"""The slots of a `Scheduler`: checking the user's report, playing it, and counting surprises."""

from typing import Any, NamedTuple

import numpy as np

from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import allocation_free, inlined
from aoip_gym.live.following import given_script, is_sample_due, play_given, show
from aoip_gym.model.blocks import BUSY, ONE, PROGRESS, entry
from aoip_gym.model.events import ARRIVAL, ENDING, HARVESTING, OPEN, SAMPLE, Script
from aoip_gym.model.parameters import Model, general_model_of
from aoip_gym.model.world import LOST, Hidden, Traffic, world_around
from aoip_gym.network import Network
from aoip_gym.support.arrays import Ints

SURPRISES = ("overruns", "early_finishes", "losses", "samples", "harvests")
_OVERRUN, _EARLY, _LOSS, _SAMPLE, _HARVEST = range(len(SURPRISES))

DRAFT, KEPT = range(2)
"""A report is played on a draft, which is kept only if the report is possible."""

NO_FAULT = -1


@bundle
class Mirror(NamedTuple):
    """What a scheduler knows of the real network.

    Attributes:
        states: The `DRAFT` and the `KEPT` one, as `surprises` has them too.
        seen: What the policy sees of the kept state.
        report: Of shape (event, node), like a script's.
    """

    model: Model
    states: Ints
    surprises: Ints
    seen: Ints
    actions: Ints
    report: Ints
    script: Script
    traffic: Traffic
    hidden: Hidden


def new_mirror(network: Network, first: Ints) -> Mirror:
    """A mirror of a network that is in this state, with nothing in service."""
    size = len(network)
    world = world_around(first[None], network.channels)
    return Mirror(
        general_model_of(network),
        np.array([first, first]),
        np.zeros((2, len(SURPRISES)), np.int64),
        np.array([first]),
        np.full((1, network.channels), size, np.int64),
        given_script(size).given,
        given_script(size),
        world.traffic,
        world.hidden,
    )


@inlined
def _copy(mirror: Mirror, source: int, target: int) -> None:
    for block in range(mirror.states.shape[1]):
        for node in range(mirror.states.shape[2]):
            mirror.states[target, block, node] = mirror.states[source, block, node]
    for kind in range(mirror.surprises.shape[1]):
        mirror.surprises[target, kind] = mirror.surprises[source, kind]


@inlined
def _is_delivered_now(mirror: Mirror, node: int) -> bool:
    options: Any = mirror.model.options
    flown = entry(mirror.states, DRAFT, mirror.model.blocks.on_air, node)
    sending = False
    for sender in mirror.actions[0]:
        sending |= sender == node
    lands = (sending or flown > 0) and flown + 1 == options.airtime[0, node]
    return lands and mirror.report[ARRIVAL, node] > 0


@inlined
def _end_services(mirror: Mirror, last: bool) -> None:
    """Before the `last` slot, a reported finish waits until it is due or the next packet comes."""
    states = mirror.states
    report = mirror.report
    counts = mirror.surprises[DRAFT]
    options: Any = mirror.model.options
    for node in range(states.shape[2]):
        progress = states[DRAFT, PROGRESS, node]
        longest = mirror.model.longest[0, node]
        ends = progress > 0 and report[ENDING, node] > 0
        ends = ends and (last or progress >= longest or _is_delivered_now(mirror, node))
        states[DRAFT, BUSY, node] = progress > 0 and not ends
        if ends:
            report[ENDING, node] = 0
            counts[_EARLY] += progress < options.services.shortest[0, node]
        elif progress == longest:
            counts[_OVERRUN] += 1


@inlined
def _sample_and_harvest(mirror: Mirror, last: bool) -> None:
    """Those that are reported belong to the `last` slot. Before it, only sure ones happen."""
    states, model, given = mirror.states, mirror.model, mirror.script.given
    options: Any = model.options
    if model.blocks.sample_age:
        for node in range(states.shape[2]):
            given[SAMPLE, node] = taken = mirror.report[SAMPLE, node] if last else OPEN
            due = is_sample_due(states, node, model)
            sure = options.sampling[0, node] == ONE
            mirror.surprises[DRAFT, _SAMPLE] += (taken == 0 and sure) if due else taken > 0
    if model.blocks.battery:
        for node in range(states.shape[2]):
            given[HARVESTING, node] = mirror.report[HARVESTING, node] if last else OPEN


@inlined
def _count_misses(mirror: Mirror) -> None:
    """After a slot, count what failed although the model is sure of it, and tick deliveries off."""
    states = mirror.states
    model = mirror.model
    counts = mirror.surprises[DRAFT]
    options: Any = model.options
    for channel in range(mirror.actions.shape[1]):
        node = mirror.traffic.landed[0, channel]
        if node < states.shape[2]:
            lost = mirror.traffic.fates[0, channel] == LOST
            counts[_LOSS] += lost and model.success[0, node] == 1
            mirror.report[ARRIVAL, node] = 0
    if model.blocks.battery:
        for node in range(states.shape[2]):
            room = states[DRAFT, model.blocks.battery, node] < options.capacity[0, node]
            sure = options.harvest[0, node] == 1
            counts[_HARVEST] += room and sure and mirror.script.given[HARVESTING, node] == 0


@allocation_free
def play_report(mirror: Mirror, slots: int, keep: bool) -> int:
    """Play `actions` and then idle slots, `slots` in all. This uses the report up.

    Return the place in the flat report of an event that is impossible, or `NO_FAULT`. Only then,
    and with `keep`, does anything but the draft change.
    """
    size = mirror.states.shape[2]
    report = mirror.report
    _copy(mirror, KEPT, DRAFT)
    for node in range(size):
        mirror.script.given[ARRIVAL, node] = report[ARRIVAL, node]
    for slot in range(slots):
        _end_services(mirror, slot == slots - 1)
        _sample_and_harvest(mirror, slot == slots - 1)
        play_given(
            mirror.states,
            mirror.actions,
            mirror.traffic,
            mirror.hidden,
            mirror.model,
            mirror.script,
        )
        _count_misses(mirror)
        for channel in range(mirror.actions.shape[1]):
            mirror.actions[0, channel] = size
    for node in range(size):
        if report[ARRIVAL, node] or report[ENDING, node]:
            return (ARRIVAL if report[ARRIVAL, node] else ENDING) * size + node
    if keep:
        _copy(mirror, DRAFT, KEPT)
        show(mirror.states, mirror.seen, mirror.model, False)
    return NO_FAULT
