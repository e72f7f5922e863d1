"""The best policy of a small network, by value iteration over all its states."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from aoip_gym.baselines.planning.joint_states import Graph, explore, improve
from aoip_gym.jit.threads import Split
from aoip_gym.model.blocks import ONE
from aoip_gym.model.parameters import layout_of
from aoip_gym.network import Network, mean_chances, shares_processors
from aoip_gym.relaxation import relax
from aoip_gym.relaxation.chain import node_alone
from aoip_gym.relaxation.programme import optimal_intervals
from aoip_gym.relaxation.sizing import Plan
from aoip_gym.relaxation.solving import Solver
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.checks import InputError
from aoip_gym.support.progress import advance_by, working

MAX_MOVES = 50_000_000  # Each takes about 20 bytes.
_MAX_NODE_STATES = 200_000
_MAX_NODES = 12
_MAX_VISITS = 10**11
_TOLERANCE = 1e-6  # Of the optimum, for the caps. Value iteration goes ten times closer.
_DAMPING = 0.7  # Without it, the values of a periodic network never settle.


class TooLargeError(InputError):
    """The network has too many states for an exact search."""

    def __str__(self) -> str:
        return f"this network is too large for Optimal: the search {self.args[0]}. {self.args[1]}"


def _too_large(size: str) -> TooLargeError:
    return TooLargeError(size, "Compare Whittle or an agent with the tight bound")


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best senders, as the bits of a number, in each state that has one of these `keys`.

    Attributes:
        cost: The least mean weighted penalty.
        caps: Each node's `Caps`, and then the top age beyond which the table is not to be trusted.
    """

    cost: float
    caps: Ints
    keys: Ints
    senders: Ints


@working("Finding the optimum", unit="searches")
def solve_product(network: Network) -> Optimum:
    """Find the optimum, raising the caps of the nodes that it keeps waiting at theirs."""
    if len(network) > _MAX_NODES:
        raise _too_large(f"would be over {len(network):,} nodes, and the limit is {_MAX_NODES}")
    bursts = np.array([length or 0 for length in network.burst_lengths])
    retries = np.divide(network.transmission_times, mean_chances(network))
    thresholds = np.maximum(relax(network).threshold[0], optimal_intervals(network) - retries)
    reaches = 1.5 * thresholds + 3 * retries + 2 * bursts + len(network)
    optimum, errors = _solve(network, reaches)
    while errors.sum() > _TOLERANCE:
        advance_by(1)
        reaches = np.where(errors > _TOLERANCE / len(network), 1.35 * optimum.caps[:, 0], reaches)
        try:
            optimum, errors = _solve(network, reaches)
        except TooLargeError:
            if errors.sum() > 100 * _TOLERANCE:
                message = f"the optimum may be {errors.sum():.2%} too low: ages need a higher cap"
                warnings.warn(f"{message} than fits in the search", stacklevel=3)
            break
    return optimum


def _nodes_alone(network: Network, reaches: Floats) -> list[Solver]:
    """Each node's chain, or an error if their product is sure to be too large."""
    solvers = []
    layout = layout_of(network)
    shared = shares_processors(network)
    for node, reach in enumerate(reaches):
        plan = Plan(node_alone(network, node), layout, shared, reach, 10 * _TOLERANCE)
        if plan.states > _MAX_NODE_STATES or (solver := plan.solver()) is None:
            raise _too_large(f"has over {_MAX_NODE_STATES:,} states for one node, the limit")
        solvers.append(solver)
    # Clocks keep in step, and few nodes hold a channel or a processor at once.
    periods = network.sample_periods
    states = math.prod(each.cells for each in solvers) * math.lcm(*periods) / math.prod(periods)
    states /= math.prod(network.transmission_times) * (10 if shared else 1)
    if states > MAX_MOVES:
        raise _too_large(f"has about {states:.1e} states, and the limit is {MAX_MOVES:.0e} moves")
    return solvers


def _solve(network: Network, reaches: Floats) -> tuple[Optimum, Floats]:
    """The optimum under these caps, and about what share of it each cap hides."""
    solvers = _nodes_alone(network, reaches)
    margin = max(int(10 * _TOLERANCE * ONE), 128)
    bursty = zip(solvers, network.burst_lengths, strict=True)
    caps = [each.chain.caps._replace(margin=margin if length else 0) for each, length in bursty]
    if (found := explore(network, solvers, caps, MAX_MOVES)) is None:
        raise _too_large(f"has over {MAX_MOVES:.0e} moves, which is the limit")
    graph, keys, delays = found
    cost, choices = _iterate(graph)
    steps = _steps(graph, choices)
    errors = []
    shares = _shares(steps)
    for solver, weight, least in zip(solvers, network.weights, delays.T, strict=True):
        capped = least >= 0
        chosen = (steps @ (least + 1.0))[capped]
        errors.append(
            weight * solver.hidden_by_cap(shares[capped], (chosen - least[capped]).clip(0), chosen)
        )
    # Where a penalty is level beyond the cap, the table holds at any age.
    trusted = [2 * each.chain.caps.age if each.slope else 2**62 for each in solvers]
    optimum = Optimum(cost, np.c_[np.array(caps), trusted], keys, graph.senders[choices])
    return optimum, np.array(errors) / len(network) / max(cost, 1e-6 * max(network.weights))


def _iterate(graph: Graph) -> tuple[float, Ints]:
    """The least mean cost and the best actions. Each round's changes enclose that mean."""
    count = len(graph.first_actions) - 1
    values = np.zeros(count)
    changes = np.zeros(count)
    choices = np.zeros(count, np.int32)
    rounds = min(_MAX_VISITS // len(graph.targets), 10**6)
    split = Split(count)
    floor = 1e-3 * float(graph.costs.mean())
    with working("Improving the policy", -math.log10(_TOLERANCE / 10)) as task:
        for _ in range(rounds):
            if count > 50_000:
                split.run(improve, graph, values, changes, choices)
            else:
                improve(0, count, graph, values, changes, choices)
            low = changes.min()
            high = changes.max()
            if high - low <= _TOLERANCE / 10 * max(low, floor):
                return max(float(low + high) / 2, 0) * (high > _TOLERANCE * floor), choices
            changes -= changes[0]
            changes *= _DAMPING
            values += changes
            advance_by(max(-math.log10((high - low) / high) - task.done, 0))
    raise _too_large(f"did not settle in {rounds:,} rounds")


def _steps(graph: Graph, choices: Ints) -> Any:
    """The chance of each next state under these actions, as a sparse matrix."""
    from scipy.sparse import csr_array

    shape = len(graph.costs), len(choices)
    return csr_array((graph.chances, graph.targets, graph.first_edges), shape)[choices]


@working("Checking the caps on ages", unit="rounds")
def _shares(steps: Any) -> Floats:
    """About what share of the slots a run spends in each state."""
    backwards = steps.T
    shares = np.eye(1, steps.shape[0])[0]
    for _ in range(5000):
        change = backwards @ shares - shares
        shares += _DAMPING * change
        advance_by(1)
        if np.abs(change).sum() < 1e-5:
            break
    return shares
