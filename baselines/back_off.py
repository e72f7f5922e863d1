"""The paper's policy with a guarantee on the maximum AoIP."""

from typing import NamedTuple

from aoip_gym.engine.policy import Policy
from aoip_gym.model.blocks import AOIU, BUSY, PROGRESS, Blocks, has_news, positions
from aoip_gym.network import as_arrays, has_options, is_lossy
from aoip_gym.relaxation.rates import optimal_intervals, whole_periods
from aoip_gym.scenarios import NetworkLike
from aoip_gym.support.arrays import Ints
from aoip_gym.support.compiling import inlined, lean

BACKED_OFF = 2**63 - 1


@inlined
def countdown(period: int, aoiu: int, heard: bool) -> int:
    """The paper's C, from the AoIU and whether any packet of the node has arrived yet."""
    if not heard:
        return period + 1 - aoiu
    return BACKED_OFF if aoiu < period else 2 * period - aoiu


class _Nodes(NamedTuple):
    periods: Ints
    blocks: Blocks | None  # Only with model options.


@inlined
def _left(
    states: Ints, env: int, node: int, period: int, heard: bool, blocks: Blocks | None
) -> int:
    """`countdown`. Under model options a node can be due while busy, or with nothing new."""
    left = countdown(period, states[env, AOIU, node], heard)
    if blocks is None:
        return left
    ready = has_news(states, env, node, blocks) & (states[env, BUSY, node] == 0)
    return left if ready else BACKED_OFF


@lean
def _rule(states: Ints, nodes: _Nodes, memory: Ints, actions: Ints) -> None:
    """The memory says which nodes have been heard and, last, whether the episode has begun."""
    size, periods, blocks = states.shape[2], nodes.periods, nodes.blocks
    for env in range(len(states)):
        # An episode may start in mid-run, where every node has been heard.
        starting, memory[env, size] = memory[env, size] == 0, 1
        least, chosen = BACKED_OFF, size
        for node in range(size):
            aoiu = states[env, AOIU, node]
            memory[env, node] |= (states[env, PROGRESS, node] > 0) | (starting & (aoiu > 1))
            left = _left(states, env, node, periods[node], memory[env, node] != 0, blocks)
            least = min(least, left)
        for node in range(size if least < BACKED_OFF else 0):
            left = _left(states, env, node, periods[node], memory[env, node] != 0, blocks)
            chosen = min(chosen, node if left == least else size)
        actions[env] = chosen


class BackOff(Policy):
    """After each delivery a node stays silent for its period; the earliest deadline goes next.

    Under model options it passes over a node that is busy or has no new sample.

    Attributes:
        periods: ``ceil(1 / r)``, the least interval between a node's packets.
        max_aoip: What no node's AoIP exceeds in a run from the fresh start (the paper's
            Corollary 1). None with losses or model options, where there is no such limit.
    """

    def __init__(self, network: NetworkLike) -> None:
        super().__init__(network)
        periods = whole_periods(optimal_intervals(self.network))
        self.periods: tuple[int, ...] = tuple(periods.tolist())
        limits = 2 * periods + as_arrays(self.network)[0] - 1
        uncertain = is_lossy(self.network) or has_options(self.network)
        self.max_aoip = None if uncertain else tuple(limits.tolist())
        blocks = positions(self._blocks) if has_options(self.network) else None
        self._rule, self._parameters = _rule, _Nodes(periods, blocks)
        self._memory_size = len(periods) + 1
