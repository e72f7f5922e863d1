"""What a node's debt is worth, to the rules and to agents.

A requirement is met by a subsidy for each packet, which the relaxation finds, and a price for each
packet of debt, which corrects it as the run goes.
"""

import numpy as np

from aoip_gym.jit.compiling import inlined
from aoip_gym.model.blocks import debt_of
from aoip_gym.model.parameters import Model
from aoip_gym.network import Network, mean_chances
from aoip_gym.relaxation.programme import programme_of
from aoip_gym.support.arrays import Floats, Ints

RULES_SHARE = 0.1
"""Of a typical transmission's worth, for each packet owed. More clears a debt sooner, and less
disturbs the ages less."""
AGENTS_SHARE = 0.05
"""The same for an agent, which has the whole subsidy too."""
SUBSIDY_SHARE = 0.8
"""Of the subsidy, what is paid. Debts can make up for too low a one, but not for too high a one."""
FREE_DEBT = 1.5
"""Even a node that is served often enough owes about this many packets at times."""
WELL_BEHIND = 3
"""From this debt on, a rule puts a node's throughput before its age."""
HAND_OVER = 8
"""From this debt on, the shipped agent lets a rule act."""
TRAINING_DEBTS = (3, 6, 9, 24)
"""An episode is too short to run up debts, so it starts with some, of one of these means. Large
ones must occur, or an agent that falls behind never learns to catch up."""


def debt_prices(network: Network, share: float) -> Floats:
    """What each packet of a node's debt adds to the worth of an arrival there."""
    programme = programme_of(network)
    chances = mean_chances(network)
    worths = chances * programme.slopes * programme.intervals**2 / 2
    typical = np.average(worths, weights=1 / programme.intervals)
    return share * max(typical, programme.prices[0]) / chances * any(network.min_throughputs)


@inlined
def is_behind(states: Ints, env: int, node: int, model: Model) -> bool:
    """Whether a node's debt is so high that its throughput comes before its age."""
    return debt_of(states, env, node, model.blocks) > WELL_BEHIND


@inlined
def debt_worth(states: Ints, env: int, node: int, model: Model, price: float) -> float:
    """What a node's debt adds to the worth of a processed packet, for an agent."""
    return price * max(debt_of(states, env, node, model.blocks) - FREE_DEBT, 0.0)
