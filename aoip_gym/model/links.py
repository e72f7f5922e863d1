"""The links in a slot: their chance of arrival, what an outcome shows, and how they change.

`network.links` describes the one kind of link. Its cases differ here only in what the scheduler
knows. A fading link's level is drawn, and is either the block ``chance`` or `Hidden`. A bursty
link's level need not be drawn, since each outcome reveals it: ``chance`` is then exactly the chance
that it is good, given all outcomes so far. A plain link is a bursty one without correlation.
"""

from typing import Any

import numpy as np

from aoip_gym.jit.compiling import allocation_free, inlined, separate, subroutine
from aoip_gym.jit.streams import next_bits, spread_bits
from aoip_gym.model.blocks import ONE, narrow
from aoip_gym.model.events import DRAWN, FADING, OPEN, Script, happens
from aoip_gym.model.parameters import Links, Model, Options, row_of
from aoip_gym.model.world import World
from aoip_gym.support.arrays import Ints, int32

_OTHER_STREAM = 0x2545F4914F6CDD1D  # Any number that takes a stream far from where it was.
_NOT_DUE = np.int32(-1)


@inlined
def arrival_chance(states: Ints, env: int, node: int, model: Model, row: int) -> float:
    """The chance that a transmission which ends in this slot arrives, as the scheduler knows it."""
    present = int32(states[env, model.blocks.chance, node]) / ONE
    mean = model.success[row, node]
    return present if model.blocks.chance else mean


@inlined
def true_chance(
    world: World, env: int, node: int, model: Model, options: Options | None, row: int
) -> float:
    """`arrival_chance`, unless the link is at a level that the scheduler is not shown."""
    if options is not None:  # noqa: SIM102
        if options.links.redraws[row, node] and not options.links.shown[row]:
            return world.hidden.levels[env, node] / ONE
    return arrival_chance(world.states, env, node, model, row)


@inlined
def observe_outcome(
    states: Ints, env: int, node: int, arrived: bool, model: Model, links: Links, row: int
) -> None:
    """Note what the end of a transmission tells of its link."""
    blocks = model.blocks
    if blocks.chance and not links.redraws[row, node]:
        states[env, blocks.chance, node] = ONE if arrived else 0
    if blocks.misses:
        misses = states[env, blocks.misses, node]
        states[env, blocks.misses, node] = 0 if arrived else misses + 1


@inlined
def drifted(chance: float, mean: float, correlation: float) -> float:
    """A link's chance of arrival one slot later, if nothing is seen of it."""
    return mean + correlation * (chance - mean)


@inlined
def change_links(
    world: World, env: int, model: Model, links: Links, row: int, script: Script | None
) -> None:
    """At the end of a slot, what is known of bursts grows stale, and fading links may move."""
    states = world.states
    block = model.blocks.chance
    if block and links.drift[row]:
        for node in range(states.shape[2]):
            chance = float(int32(states[env, block, node]))
            later = drifted(chance, model.success[row, node] * ONE, links.correlations[row, node])
            states[env, block, node] = int32(later + 0.5)
    if links.fade[row]:
        if script is None or script.given[FADING, 0] == DRAWN:
            _draw_levels(world, env, model, links, row, False)
        else:
            _follow_script(states, env, model, links, row, script)


@separate
def _draw_levels(world: World, env: int, model: Model, links: Links, row: int, first: bool) -> None:
    """Give a new level to each link that is due one, or at `first` to all."""
    if links.shown[row]:
        _redraw(world.states[env, model.blocks.chance], world, env, links, row, first)
    else:
        _redraw(world.hidden.levels[env], world, env, links, row, first)


@inlined
def _redraw(present: Ints, world: World, env: int, links: Links, row: int, first: bool) -> None:
    """A link takes the highest level that its draw reaches. So the loops can use SIMD."""
    whether = next_bits(world.hidden.level_streams, env)  # Two draws serve all nodes.
    which = next_bits(world.hidden.level_streams, env)
    draws = world.traffic.level_draws
    zero = narrow(present, 0)
    any_due = False
    for node in range(len(present)):
        redraw = links.redraws[row, node]
        due = (int32(spread_bits(whether, node)) < redraw) | (first & (redraw > 0))
        draw = int32(spread_bits(which, node))
        level = present[node]
        draws[env, node] = draw if due else _NOT_DUE
        present[node] = zero if due else level
        any_due |= due
    if not any_due:
        return
    for place in range(links.levels.shape[1]):
        for node in range(len(present)):
            level = narrow(present, links.levels[row, place, node])
            reaches = draws[env, node] >= links.edges[row, place, node]
            present[node] = max(present[node], level if reaches else zero)


@subroutine
def _follow_script(
    states: Ints, env: int, model: Model, links: Links, row: int, script: Script
) -> None:
    """Let each shown link whose event is open take a level, by asking for each in turn."""
    places = links.levels.shape[1]
    for node in range(states.shape[2]):
        redraw = links.redraws[row, node] / ONE
        if redraw == 0 or not links.shown[row] or script.given[FADING, node] != OPEN:
            continue
        present = states[env, model.blocks.chance, node]
        left = 1.0
        for place in range(places):
            level = links.levels[row, place, node]
            states[env, model.blocks.chance, node] = level
            if place == places - 1 or links.edges[row, place + 1, node] == 0:
                break  # It is the last one.
            share = (links.edges[row, place + 1, node] - links.edges[row, place, node]) / ONE
            chance = redraw * share + (1 - redraw if level == present else 0.0)
            if happens(FADING, node, chance / left, script.turns, env, script):
                break
            left -= chance


@allocation_free
def _draw_first_levels(world: World, envs: Ints, model: Model) -> None:
    options: Any = model.options
    for env in envs:
        world.hidden.level_streams[env] = world.hidden.streams[env] ^ _OTHER_STREAM
        _draw_levels(world, env, model, options.links, row_of(model, env), True)


def draw_first_levels(world: World, envs: Any, model: Model) -> None:
    """Begin these environments' fading, once their states and their streams are set."""
    if model.options is not None and model.options.links.fade.any():
        _draw_first_levels(world, np.array(envs, np.int64), model)
