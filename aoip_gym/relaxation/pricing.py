"""Any network's nodes at the prices that give the best bound, through their chains."""

import math
from dataclasses import dataclass, replace

import numpy as np

from aoip_gym.jit.threads import map_on_two_threads
from aoip_gym.model.parameters import Layout
from aoip_gym.network import (
    Network,
    changed,
    has_options,
    least_intervals,
    limits_of,
    mean_chances,
    mean_times,
    shares_processors,
)
from aoip_gym.relaxation import dropping
from aoip_gym.relaxation.chain import equal_nodes, node_alone
from aoip_gym.relaxation.prices import Plane, Prices, UnboundedError, best_prices
from aoip_gym.relaxation.programme import EvenSpacing, programme_of
from aoip_gym.relaxation.results import (
    FIGURE_COUNT,
    NO_TABLES,
    Chains,
    Relaxation,
    as_row,
    chains_of,
    thresholds_of,
)
from aoip_gym.relaxation.sizing import KINDER_LINK, MOST_STATES, TOLERANCE, Plan, plans_for
from aoip_gym.relaxation.solving import Solver
from aoip_gym.support.arrays import Floats, dot
from aoip_gym.support.memory import return_freed_memory
from aoip_gym.support.progress import working

EVEN_SPACING = "evenly spaced packets"

_MOST_CHAINS = 2000
_WORTH_THREADS = 100_000  # States.
_MOST_RAISES = 8
_HUGE = 10**6  # With so many states, the prices are found only roughly.
_HUGE_TOLERANCE = 2e-3


@dataclass(frozen=True, eq=False)
class Solved:
    """A network's relaxation, and what a user should know of it.

    Attributes:
        weakened: The nodes that were too large to solve as they are, by what they took instead.
        feasible: False if no policy meets the requirements. They are then left out.
        plans: The nodes that have a chain of their own, in groups of equal ones.
    """

    relaxation: Relaxation
    weakened: dict[str, list[int]]
    feasible: bool = True
    plans: tuple[tuple[list[int], Plan], ...] = ()

    @property
    def simplified(self) -> list[int]:
        """The nodes whose states have no table, so that policies go by the closed form."""
        return sorted(
            node for key, nodes in self.weakened.items() if key != KINDER_LINK for node in nodes
        )


class _Formulas:
    """Every node by formula: in closed form where that is exact, and else by the programme.

    The closed form also stands in for any node without a chain in the features and the regret. It
    takes the node as if it dropped, lost packets independently and had a fixed time.
    """

    def __init__(self, network: Network) -> None:
        parts = least_intervals(network)
        self._service = parts["its processor"]
        del parts["its link"]
        self._on_air = np.array(network.transmission_times)
        self._times = np.rint(np.maximum.reduce([*parts.values(), self._on_air]))
        self._weights = programme_of(network).slopes
        self._success = mean_chances(network)
        self._required = np.array(network.min_throughputs)
        self._delays = mean_times(network)
        self._even = EvenSpacing(network)
        self._uses = np.array([each.uses for each in limits_of(network)])
        # Above the price at which a node would fall short, a subsidy makes up the difference.
        latest = np.floor(1 / np.maximum(self._required, 1e-30) - 1 / self._success + 1 + 1e-9)
        self._limits = dropping.index_at(
            self._weights, self._success, np.maximum(latest, self._times)
        )
        self.exact = self.counted = np.zeros(len(network), dtype=np.bool_)

    def __call__(self, prices: Floats) -> Plane:
        """Solve all nodes, and add up those that are `counted`."""
        per_attempt = np.array([self._on_air, self._success * self._service])[: len(prices)]
        price = prices @ per_attempt
        paid = np.minimum(price, self._limits)
        self.subsidies = (price - paid) / self._success
        costs, intervals = dropping.solve(self._times, self._weights, self._success, paid)
        self.problems = dropping.PricedNode(self._times, self._weights, self._success, paid, costs)
        attempts = np.where(self.subsidies > 0, self._required, 1 / intervals) / self._success
        costs = costs + self.subsidies * self._required + self._weights * self._delays
        spaced = self._even.intervals(prices @ self._uses)
        self.costs = np.where(
            self.exact, costs, self._even.costs(spaced) + prices @ self._uses / spaced
        )
        uses = np.where(self.exact, per_attempt * attempts, self._uses / spaced)
        return Plane(math.fsum(self.costs[self.counted]), uses @ self.counted)


@dataclass
class _Kind:
    """Equal nodes that share a chain."""

    members: list[int]
    plan: Plan
    solver: Solver
    required: float
    cost: float = 0.0

    @property
    def weight(self) -> float:
        return self.plan.node.weights[0]

    def solve(self, prices: Floats, subsidy: float) -> Plane:
        channel, processor = np.r_[prices, 0][:2] / self.weight
        found = self.solver.solve(channel, processor, subsidy / self.weight)
        count = len(self.members)
        self.cost = self.weight * found.cost + subsidy * self.required
        shortfall = (self.required - found.finishes) * (self.required > 0)
        return Plane(count * self.cost, count * found.uses[: len(prices)], count * shortfall)


class Pricing:
    """The nodes of one network, each with a chain if it needs one and that fits."""

    def __init__(self, network: Network, layout: Layout) -> None:
        self._network = network
        self._layout = layout
        self._formulas = _Formulas(network)
        self._kinds = list[_Kind]()
        self._capacities = np.array([each.capacity for each in limits_of(network)], dtype=float)
        self._prices = Prices(programme_of(network).prices, np.zeros(0), 0.0)
        self._large = False
        exact = np.zeros(len(network), dtype=np.bool_)
        groups = []
        kinds = equal_nodes(network)
        if len(kinds) <= 20 * _MOST_CHAINS:
            for members in kinds:
                node = node_alone(network, members[0])
                exact[members] = _has_closed_form(node) and not shares_processors(network)
                if not exact[members[0]]:
                    groups.append((members, node))
        self._formulas.exact = exact
        self._formulas.counted = np.ones(len(network), dtype=np.bool_)
        if 0 < len(groups) <= _MOST_CHAINS:
            self._add_chains(groups)

    def _add_chains(self, groups: list[tuple[list[int], Network]]) -> None:
        self._formulas(self._prices.limits)
        thresholds = thresholds_of(self._formulas.problems)
        spans = programme_of(self._network).intervals
        reaches = [
            2 * (max(thresholds[first], spans[first]) + (node.burst_lengths[0] or 1))
            for (first, *_), node in groups
        ]
        shared = shares_processors(self._network)
        plans = plans_for([node for _, node in groups], self._layout, shared, reaches)
        wanted = [(members, plan) for (members, _), plan in zip(groups, plans, strict=True) if plan]
        self._large = sum(plan.states for _, plan in wanted) > _WORTH_THREADS
        with working("Listing each node's states", len(wanted), "nodes"):
            solvers = map_on_two_threads(Plan.solver, [plan for _, plan in wanted], self._large)
        if self._large:
            return_freed_memory()
        for (members, plan), solver in zip(wanted, solvers, strict=True):
            if solver is not None:
                self._kinds.append(_Kind(members, plan, solver, plan.node.min_throughputs[0]))
                self._formulas.counted[members] = False
        subsidies = [self._formulas.subsidies[kind.members[0]] for kind in self._kinds]
        self._prices = self._prices._replace(subsidies=np.array(subsidies))

    def _solve_chains(self, prices: Floats, subsidies: Floats) -> list[Plane]:
        pairs = list(zip(self._kinds, subsidies, strict=True))
        with working("Solving the nodes", len(pairs), "nodes"):
            return map_on_two_threads(
                lambda pair: pair[0].solve(prices, pair[1]), pairs, self._large
            )

    def _search(self, again: bool) -> None:
        programme = programme_of(self._network)
        start = self._prices
        typical = max(start.limits.max(), (programme.slopes * programme.intervals).mean() / 4)
        worths = np.array([(kind.required > 0) * (typical + kind.weight) for kind in self._kinds])
        share = 0.003 if again else 0.3  # Higher caps move the prices little.
        spans = Prices(
            share * (typical + 0 * start.limits), share * (worths + start.subsidies), 0.0
        )
        tolerance = 2 * max([TOLERANCE, *(kind.plan.tolerance for kind in self._kinds)])
        if sum(len(kind.solver.chain) for kind in self._kinds) > _HUGE:
            tolerance = _HUGE_TOLERANCE
        self._prices = best_prices(
            self._formulas, self._solve_chains, self._capacities, start, spans, tolerance
        )
        self._formulas(self._prices.limits)

    def _raise_caps(self) -> bool:
        """Give a higher cap to each chain whose own hides too much. Return whether any did."""
        room = MOST_STATES - sum(len(kind.solver.chain) for kind in self._kinds)
        raised = False
        typical = abs(self._prices.total) / len(self._network)
        for kind in self._kinds:
            allowed = 3 * kind.plan.tolerance * max(kind.cost, typical)
            plan = kind.plan._replace(reach=1.5 * kind.solver.chain.caps.age)
            growth = plan.states - kind.plan.states
            if kind.weight * kind.solver.cap_error() > allowed and growth < room:  # noqa: SIM102
                if solver := plan.solver():
                    kind.plan = plan
                    kind.solver = solver
                    room = room - int(growth)
                    raised = True
        return raised

    @working("Finding the tight bound", unit="prices tried")
    def settle(self) -> Solved:
        """Find the best prices, and return the solutions there."""
        try:
            for turn in range(_MOST_RAISES, 0, -1):
                self._search(again=turn < _MOST_RAISES)
                if turn == 1 or not self._raise_caps():
                    break
        except UnboundedError:
            if not any(self._network.min_throughputs):
                raise
            free = changed(self._network, min_throughputs=0)  # Policies still see the debts.
            return replace(Pricing(free, self._layout).settle(), feasible=False)
        weakened = {
            EVEN_SPACING: np.flatnonzero(self._formulas.counted & ~self._formulas.exact).tolist()
        }
        for kind in self._kinds:
            weakened.setdefault(kind.plan.kindness_of(kind.solver), []).extend(kind.members)
        told = {
            kindness: sorted(nodes) for kindness, nodes in weakened.items() if kindness and nodes
        }
        plans = tuple((kind.members, kind.plan) for kind in self._kinds if not kind.plan.kindness)
        return Solved(self._relaxation(), told, True, plans)

    def _relaxation(self) -> Relaxation:
        formulas = self._formulas
        sending_gain = 0.0
        subsidies = formulas.subsidies.copy()
        thresholds = thresholds_of(formulas.problems)
        own = [
            pair
            for pair in zip(self._kinds, self._prices.subsidies, strict=True)
            if not pair[0].plan.kindness
        ]
        solved = [(kind.members, kind.solver, kind.weight) for kind, _ in own]
        chains = chains_of(len(self._network), solved, FIGURE_COUNT)
        costs = formulas.costs.copy()
        for kind in self._kinds:
            costs[kind.members] = kind.cost
        self._kinds = []
        del solved
        while own:  # Each chain is let go before the next one's figures are made.
            kind, subsidy = own.pop()
            subsidies[kind.members] = subsidy
            thresholds[kind.members], gained = _tabulate(kind, chains)
            sending_gain += len(kind.members) * gained
            if self._large:
                return_freed_memory()
        price, processor_price = np.r_[self._prices.limits, 0][:2]
        has_chains = self._layout.has_options
        return Relaxation(
            bound=as_row(max(self._prices.total, 0) / len(self._network)),
            price=as_row(price),
            processor_price=as_row(processor_price),
            by_hand=np.array([False]),
            sending_gain=as_row(sending_gain),
            nodes=dropping.PricedNode._make(map(as_row, formulas.problems)),
            subsidy=as_row(subsidies),
            threshold=as_row(thresholds),
            least_cost=as_row(costs),
            tables=NO_TABLES if has_chains or self._network.on_busy != "drop" else None,
            chains=chains if has_chains else None,
        )


def _tabulate(kind: _Kind, chains: Chains) -> tuple[float, float]:
    """Write a chain's figures. Return its threshold, and what it gains per slot by sending."""
    solver = kind.solver
    first = chains.first_cell[0, kind.members[0]]
    waiting, sending = solver.move_values().T
    now = waiting - sending
    values = solver.values[:-1]
    later = solver.move_values(now)[:, 0]
    columns = now, waiting - values, values, later, solver.move_values(later)[:, 0]
    for figure, column in enumerate(columns):
        chains.figures[0, first : first + solver.cells, figure] = kind.weight * column
    ages = solver.chain.free_ages[
        np.flatnonzero((now > 1e-9) & (solver.shares > 1e-6)) // len(solver.link.chances)
    ]
    threshold = ages.min(initial=solver.chain.caps.age, where=ages > 0)
    return threshold, kind.weight * dot(solver.shares, now.clip(0))


def _has_closed_form(node: Network) -> bool:
    return node.on_busy == "drop" and not has_options(
        changed(node, min_throughputs=0, foresight=True, coherence_times=1, known_fading=True)
    )
