"""The solutions of all the nodes' problems, as the named arrays that kernels take.

As in `Model`, each array has a leading axis of rows.
"""

from typing import NamedTuple

import numpy as np

from aoip_gym.relaxation.dropping import Node
from aoip_gym.relaxation.reduction import Finder
from aoip_gym.support.arrays import Bools, Floats, Ints, Singles
from aoip_gym.support.checks import InputError
from aoip_gym.support.compiling import inlined


class TooMuchWorkError(InputError):
    """The nodes' problems are too large. Those of the closed form never are."""


class Tables(NamedTuple):
    """The solutions of `queueing` or `preempting`: each node has a stretch of `entries`."""

    starts: Ints
    lengths: Ints
    entries: Floats


class Chains(NamedTuple):
    """The solutions of the nodes' chains, for each state that `finder` numbers."""

    finder: Finder
    advantages: Floats
    slopes: Floats  # What each slot of age beyond the cap adds to the advantage.
    later: Singles  # (row, state, 2): the mean advantage after waiting one slot, and two.
    stakes: Floats  # (row,): what all these nodes gain per slot by sending when they do.


class Relaxation(NamedTuple):
    """Every node's solution at one price.

    Attributes:
        value: For each row, the lower bound on AWSAoIP that the price gives, if no node's model
            was simplified.
        price: For each row, the price of a slot.
        by_hand: For each row, whether a fast path solved it.
        times: With the next four, each node's `dropping.Node`, exact or not.
        subsidies: What a processed packet earns, so that a requirement is met.
        thresholds: The age from which a node alone transmits to its free processor.
        tables: Present unless processors drop.
        chains: Present with model options.
    """

    value: Floats
    price: Floats
    by_hand: Bools
    times: Floats
    weights: Floats
    success: Floats
    prices: Floats
    costs: Floats
    subsidies: Floats
    thresholds: Floats
    tables: Tables | None
    chains: Chains | None


@inlined
def node_problem(relaxation: Relaxation, row: int, node: int) -> Node:
    """One node as the closed form takes it."""
    return Node(
        relaxation.times[row, node],
        relaxation.weights[row, node],
        relaxation.success[row, node],
        relaxation.prices[row, node],
        relaxation.costs[row, node],
    )


def thresholds_of(times: Floats, weights: Floats, success: Floats, costs: Floats) -> Floats:
    """The closed form's thresholds; of a tie, the lower."""
    return np.maximum(times, np.ceil(costs / weights - 1 / success - 1e-9))
