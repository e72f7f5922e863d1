"""The exact best schedule of a small network."""

import math

import numpy as np

from aoip_gym.baselines.planning.age_graph import AgeGraph, age_graph, log_edge_count
from aoip_gym.baselines.planning.cycles import Problem, average_aoip, meets_bound, problem_of
from aoip_gym.baselines.planning.mean_cycle import Edges, least_mean_cycle
from aoip_gym.baselines.planning.papers import papers_runs
from aoip_gym.baselines.schedule import Schedule
from aoip_gym.network import Network
from aoip_gym.scenarios import NetworkLike, load_network
from aoip_gym.support.arrays import Ints
from aoip_gym.support.checks import InputError

MAX_EDGES = 60_000_000  # Each takes 12 bytes.
_MAX_EDGE_VISITS = 2 * 10**9


class TooLargeError(InputError):
    """The network has too many states for an exact search."""

    def __str__(self) -> str:
        return f"this network is too large for Optimal: the search {self.args[0]}. Use Planner"


class Optimal(Schedule):
    """A schedule that no policy beats. A network that is too large raises ValueError.

    Attributes:
        cycle: The actions to repeat.
        average_aoip: The cycle's exact AWSAoIP.
    """

    def __init__(self, network: NetworkLike) -> None:
        network = load_network(network)
        problem = problem_of(network)
        cycle, self.average_aoip = _on_the_bound(network, problem) or _search(network, problem)
        super().__init__(network, cycle)


def _on_the_bound(network: Network, problem: Problem) -> tuple[Ints, float] | None:
    """One of the paper's schedules, if a short look shows that it meets the tight bound."""
    for run, repeats in papers_runs(network, 1 + 10**7 // (len(network) + 500)):
        if repeats and meets_bound(average := average_aoip(run, problem), network):
            return run, average
    return None


def _search(network: Network, problem: Problem) -> tuple[Ints, float]:
    size, queue = len(network), network.on_busy == "queue"
    caps = np.maximum(problem.periods + problem.periods // 4 + 2, 2 * queue * problem.times)
    while True:
        digits = log_edge_count(problem, caps, queue)
        if digits > math.log10(MAX_EDGES):
            raise TooLargeError(f"has about 10^{digits:.0f} moves, and the limit is {MAX_EDGES:,}")
        graph = age_graph(problem, caps, queue)
        rounds = _MAX_EDGE_VISITS // graph.costs.size
        found = least_mean_cycle(
            graph.successors, graph.costs, _first_policy(graph, problem, caps), rounds
        )
        if found is None:
            raise TooLargeError(f"did not settle in {rounds:,} rounds")
        states, actions = map(np.array, found)
        held = np.array(
            [(graph.rows(states, node)[actions != node] == 0).any() for node in range(size)]
        )
        if not held.any():
            ages = math.fsum(graph.costs[states, actions]) / len(states)
            return actions, (ages + math.fsum(problem.weights * problem.times)) / size
        caps = caps + held * (caps // 4 + 1)


def _first_policy(graph: AgeGraph, problem: Problem, caps: Ints) -> Edges:
    """Send the node that is due and costs most to delay, or idle."""
    policy = np.full(len(graph.codes), len(caps), dtype=np.int32)
    for node in np.argsort(problem.delay_costs).tolist():
        policy[graph.rows(slice(None), node) <= caps[node] - problem.periods[node]] = node
    return policy
