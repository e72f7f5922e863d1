"""The paper's policy with a guarantee on the maximum AoIP."""

from aoip_gym.catalogue.scenarios import NetworkLike
from aoip_gym.engine.policy import Constants, Policy, constants_of
from aoip_gym.jit.compiling import allocation_free, inlined
from aoip_gym.model.blocks import AOIU, BUSY, PROGRESS, has_news
from aoip_gym.network import as_arrays, has_options, is_lossy
from aoip_gym.network.fields import BASIC_OPTIONS
from aoip_gym.relaxation.programme import optimal_intervals, whole_periods
from aoip_gym.support.arrays import Ints

BACKED_OFF = 2**63 - 1


@inlined
def countdown(period: int, aoiu: int, heard: bool) -> int:
    """The paper's C, from the AoIU and whether any packet of the node has arrived yet."""
    if not heard:
        return period + 1 - aoiu
    return BACKED_OFF if aoiu < period else 2 * period - aoiu


@inlined
def _left(states: Ints, env: int, node: int, nodes: Constants, heard: bool) -> int:
    """`countdown`. Under model options a node can be due while busy, or with nothing new."""
    left = countdown(nodes.counts[0, node], states[env, AOIU, node], heard)
    ready = has_news(states, env, node, nodes.model.blocks) & (states[env, BUSY, node] == 0)
    return left if ready | (not nodes.counts[1, node]) else BACKED_OFF


@allocation_free
def _rule(states: Ints, nodes: Constants, memory: Ints, actions: Ints) -> None:
    """`counts` has the periods, and whether there are options.

    The memory says which nodes have been heard and, last, whether the episode has begun.
    """
    size = states.shape[2]
    for env in range(len(states)):
        # An episode may start in mid-run, where every node has been heard.
        starting = memory[env, size] == 0
        memory[env, size] = 1
        least = BACKED_OFF
        chosen = size
        for node in range(size):
            aoiu = states[env, AOIU, node]
            memory[env, node] |= (states[env, PROGRESS, node] > 0) | (starting & (aoiu > 1))
            left = _left(states, env, node, nodes, memory[env, node] != 0)
            least = min(least, left)
        if least < BACKED_OFF:
            for node in range(size):
                left = _left(states, env, node, nodes, memory[env, node] != 0)
                chosen = min(chosen, node if left == least else size)
        actions[env, 0] = chosen


class BackOff(Policy):
    """After each delivery a node stays silent for its period; the earliest deadline goes next.

    Under model options it passes over a node that is busy or has no new sample.

    Attributes:
        periods: ``ceil(1 / r)``, the least interval between a node's packets.
        max_aoip: What no node's AoIP exceeds in a run from the fresh start (the paper's
            Corollary 1). None with losses or model options, where there is no such limit.
    """

    _supports = BASIC_OPTIONS

    def __init__(self, network: NetworkLike) -> None:
        super().__init__(network)
        periods = whole_periods(optimal_intervals(self.network))
        self.periods: tuple[int, ...] = tuple(periods.tolist())
        limits = 2 * periods + as_arrays(self.network)[0] - 1
        uncertain = is_lossy(self.network) or has_options(self.network)
        self.max_aoip = None if uncertain else tuple(limits.tolist())
        options = [has_options(self.network)] * len(periods)
        self._rule = _rule
        self._parameters = constants_of(self.network, counts=[periods, options])
        self._memory_size = len(periods) + 1
