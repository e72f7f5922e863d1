"""The exact best policy of a small network."""

import functools
import math
from typing import Any

import numpy as np

from aoip_gym.baselines.planning.age_graph import AgeGraph, age_graph, log_edge_count
from aoip_gym.baselines.planning.cycles import (
    CycleProblem,
    average_aoip,
    meets_bound,
    play,
    problem_of,
)
from aoip_gym.baselines.planning.mean_cycle import Edges, least_mean_cycle
from aoip_gym.baselines.planning.papers import papers_runs
from aoip_gym.baselines.planning.product import Optimum, TooLargeError, solve_product
from aoip_gym.baselines.planning.table_rule import table_of, table_rule
from aoip_gym.baselines.schedule import Schedule
from aoip_gym.catalogue.scenarios import NetworkLike, load_network
from aoip_gym.engine.policy import Policy
from aoip_gym.files.schedules import MAX_SLOTS
from aoip_gym.network import Network, has_options, hides_fading, is_lossy, is_on, is_random
from aoip_gym.network.fields import EVERY_OPTION
from aoip_gym.stored.recipes import State
from aoip_gym.support.arrays import Ints
from aoip_gym.support.checks import InputError
from aoip_gym.support.progress import advance_by, working

MAX_EDGES = 60_000_000  # Each takes 12 bytes.
_MAX_EDGE_VISITS = 2 * 10**9


class Optimal(Schedule):
    """A policy that no other beats. A network that is too large raises ValueError.

    On the paper's model it is a cycle. With losses or model options it is a table of the best
    action in each state. It does not take `min_throughputs`.

    Attributes:
        cycle: The actions to repeat, or None if anything in the network is random.
        average_aoip: The optimum itself, found without simulation. Under penalties it is NaN.
        average_penalty: The least mean weighted penalty. Without penalties it is `average_aoip`.
    """

    _supports = EVERY_OPTION - {"min_throughputs"}
    _stored_attributes = ("average_aoip", "average_penalty")
    _optimum: Optimum | None = None
    average_penalty: float
    _advice = "the best policy is then no table of actions; compare others with the tight bound"

    def __init__(self, network: NetworkLike) -> None:
        network = load_network(network)
        if hides_fading(network):
            raise InputError(
                "Optimal does not take known_fading=False, since its table needs the whole state; "
                "the optimum with known fading is a bound"
            )
        if is_lossy(network) or has_options(network):
            Policy.__init__(self, network)
            self._follow(solve_product(network))
        else:
            problem = problem_of(network)
            found = _on_the_bound(network, problem) or _search(network, problem)
            cycle, self.average_penalty = found
            super().__init__(network, cycle)
        self.average_aoip = math.nan if is_on(network, "penalties") else self.average_penalty

    def _follow(self, optimum: Optimum) -> None:
        self._optimum = optimum
        self.average_penalty = optimum.cost
        self._rule = table_rule
        self._parameters = table_of(self.network, optimum)
        self._memory_size = 0

    def _recipe_arguments(self) -> State:
        if self._optimum is None:
            return super()._recipe_arguments()
        return {"network": self.network, "table": vars(self._optimum)}

    def _follow_recipe(self, arguments: State) -> None:
        if "table" in arguments:
            Policy.__init__(self, arguments["network"])
            self._follow(Optimum(**arguments["table"]))
        elif arguments["cycle"] is None:  # The tables of 0.2.0 and 0.3.0 are found again.
            Optimal.__init__(self, arguments["network"])
        else:
            super()._follow_recipe(arguments)

    def _restore_state(self, state: State) -> None:
        super()._restore_state({"average_penalty": state["average_aoip"]} | state)

    @functools.cached_property
    def cycle(self) -> list[Any] | None:  # type: ignore[override]
        """The actions to repeat from slot 0, or None if anything in the network is random."""
        if is_random(self.network):
            return None
        if not has_options(self.network):
            return super().cycle
        actions = play(self, MAX_SLOTS, True)[0]
        channels = self.network.channels
        if channels > 1:  # A run records each action as the digits of one number.
            recorded = min(channels, self._size)  # Any further channels idle.
            digits = np.unravel_index(actions, (self._size + 1,) * recorded)
            actions = np.full((len(actions), channels), self._size)
            actions[:, :recorded] = np.transpose(digits)
        return actions.tolist()


@working("Trying the paper's policies", 3, "done")
def _on_the_bound(network: Network, problem: CycleProblem) -> tuple[Ints, float] | None:
    """One of the paper's schedules, if a short look shows that it meets the tight bound."""
    for run, repeats in papers_runs(network, 1 + 10**7 // (len(network) + 500)):
        if repeats and meets_bound(average := average_aoip(run, problem), network):
            return run, average
        advance_by(1)
    return None


@working("Finding the optimum", unit="searches")
def _search(network: Network, problem: CycleProblem) -> tuple[Ints, float]:
    size = len(network)
    queue = network.on_busy == "queue"
    caps = np.maximum(problem.periods + problem.periods // 4 + 2, 2 * queue * problem.times)
    while True:
        digits = log_edge_count(problem, caps, queue)
        if digits > math.log10(MAX_EDGES):
            moves = f"has about 10^{digits:.0f} moves, and the limit is {MAX_EDGES:,}"
            raise TooLargeError(moves, "Use Planner")
        graph = age_graph(problem, caps, queue)
        rounds = _MAX_EDGE_VISITS // graph.costs.size
        found = least_mean_cycle(
            graph.successors, graph.costs, _first_policy(graph, problem, caps), rounds
        )
        if found is None:
            raise TooLargeError(f"did not settle in {rounds:,} rounds", "Use Planner")
        states, actions = map(np.array, found)
        held = np.array(
            [(graph.rows(states, node)[actions != node] == 0).any() for node in range(size)]
        )
        if not held.any():
            ages = math.fsum(graph.costs[states, actions]) / len(states)
            return actions, (ages + math.fsum(problem.weights * problem.times)) / size
        caps = caps + held * (caps // 4 + 1)
        advance_by(1)


def _first_policy(graph: AgeGraph, problem: CycleProblem, caps: Ints) -> Edges:
    """Send the node that is due and costs most to delay, or idle."""
    policy = np.full(len(graph.codes), len(caps), dtype=np.int32)
    for node in np.argsort(problem.delay_costs).tolist():
        policy[graph.rows(slice(None), node) <= caps[node] - problem.periods[node]] = node
    return policy
