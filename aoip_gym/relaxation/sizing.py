"""Which nodes get their own chain, and which a kinder one that fits. Either gives a true bound."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from aoip_gym.model.blocks import BLOCKS
from aoip_gym.model.parameters import Layout, layout_of
from aoip_gym.network import (
    Network,
    changed,
    is_on,
    is_random,
    longest_times,
    mean_times,
    node_options,
)
from aoip_gym.network.fields import BASIC_OPTIONS
from aoip_gym.relaxation.chain import build_chain
from aoip_gym.relaxation.links import grid_of, points_needed
from aoip_gym.relaxation.reduction import Caps, caps_for
from aoip_gym.relaxation.solving import Solver

TOLERANCE = 1e-7
"""Of the cost, for a node whose chain is small."""

_ROUGH_TOLERANCE = 5e-4
_SMALL = 25_000  # States of one node, or cells where they bring a finer grid for its link.
MOST_STATES = 5_000_000  # Of all the different nodes. Each takes about 130 bytes.
_MOST_OF_ONE = 800_000
_MOST_EVEN_SHARES = 20  # A few large chains among hundreds of nodes would barely move the bound.

_NEEDING_NO_QUEUE = BASIC_OPTIONS | {"penalties"}

KINDER_LINK = "a link whose past state is known"


class Plan(NamedTuple):
    """A chain to build.

    Attributes:
        node: The node whose chain it is, alone.
        kindness: In words, how that differs from the real one, if it does.
        room: The cells that it may have before its link's grid is made coarser.
    """

    node: Network
    layout: Layout
    shared: bool
    reach: float
    tolerance: float
    kindness: str = ""
    room: int = _SMALL
    rough: bool = False

    @property
    def caps(self) -> Caps:
        """Where its states end."""
        return caps_for(
            self.node, self.layout.blocks, self.reach, self.tolerance, self.shared, self.rough
        )

    @property
    def states(self) -> float:
        """About how many states it has."""
        node = self.node
        caps = self.caps
        period = node.sample_periods[0]
        longest = longest_times(node)[0]
        samples = caps.sample_age / period  # The ages that a sample can have at one time.
        serving = longest * caps.sample_age * min(samples, 1 + longest / period / 2)
        if node.on_busy == "queue":
            waits = max(caps.waiting_age - caps.sample_age, 0) / period
            behind_a_service = waits * (0.5 if caps.waiting_age > longest else 1)
            for_a_processor = waits * caps.age / longest / 2 if self.shared else 0
            serving *= (1 + waits) * (1 + behind_a_service) + for_a_processor
        elif node.on_busy == "preempt":
            serving *= max((caps.age - (longest + period) / 2) / period, 1)
        on_air = 1 + (node.transmission_times[0] - 1) * min(samples, 3)
        levels = math.prod(BLOCKS[name].levels(node) for name in self.layout.blocks)
        return (caps.age * samples + serving) * on_air * levels

    def solver(self) -> Solver | None:
        """Build it, unless it turns out to be too large."""
        caps = self.caps
        limit = min(int(4 * self.states) + 1000, 2 * _MOST_OF_ONE)
        chain = build_chain(self.node, self.layout, caps, self.shared, self.rough, limit)
        if chain is None:
            return None
        needed = points_needed(self.node, caps.age, self.tolerance**0.5)
        link = grid_of(self.node, min(needed, max(self.room // len(chain), 2)))
        return Solver(self.node, chain, link, self.tolerance)

    def kindness_of(self, solver: Solver) -> str:
        """`kindness`, or that of a grid which is too coarse to count as exact."""
        coarse = len(solver.link.chances) < min(points_needed(self.node, 10, 1e-2), 21)
        return self.kindness or (KINDER_LINK if coarse else "")


def _kinder(node: Network) -> Iterator[tuple[Network, str]]:
    """Ever simpler nodes, each of which can do all that the one before can."""
    changes = []
    if is_on(node, "sample_probabilities"):
        node = changed(node, sample_probabilities=1)
        changes.append("every sample taken")
        yield node, " and ".join(changes)
    # On a perfect link with foresight, sending just in time does all that a queue can.
    if node.on_busy == "queue" and node_options(node, 0) <= _NEEDING_NO_QUEUE:
        perfect = {
            "success_probabilities": 1,
            "burst_lengths": None,
            "fading": None,
            "foresight": True,
        }
        changes.append("a perfect link" if is_random(node) else "no queue")
        node = changed(node, on_busy="drop", **perfect)
        yield node, " and ".join(changes)
    if 1 < node.sample_periods[0] < mean_times(node)[0]:
        node = changed(node, sample_periods=1, sample_phases=0)
        yield node, " and ".join([*changes, "a sample in every slot"])


def plans_for(
    nodes: list[Network], layout: Layout, shared: bool, reaches: list[float]
) -> list[Plan | None]:
    """For each node, the truest chain that fits in its share of the room, if there is one."""
    room = MOST_STATES
    small = int(min(_SMALL, 12 * _SMALL / max(len(nodes), 1)))
    plans: list[Plan | None] = []
    for node, reach in zip(nodes, reaches, strict=True):
        plan = Plan(node, layout, shared, reach, TOLERANCE, room=small)
        if plan.states > small:
            plan = plan._replace(tolerance=_ROUGH_TOLERANCE, rough=True)
        plans.append(plan)
    sizes = [each.states for each in plans if each]
    most = min(_MOST_OF_ONE, _MOST_EVEN_SHARES * MOST_STATES / max(len(nodes), 1))
    for done, number in enumerate(sorted(range(len(nodes)), key=sizes.__getitem__)):
        share = min(room / (len(nodes) - done), most)
        exact = plans[number]
        assert exact is not None
        if sizes[number] <= share:
            room -= int(sizes[number])
            continue
        others = (
            exact._replace(node=node, layout=layout_of(node), kindness=kindness)
            for node, kindness in _kinder(exact.node)
        )
        fitting = next((each for each in others if each.states <= share), None)
        plans[number] = fitting
        if fitting is not None:
            room -= int(fitting.states)
    return plans
