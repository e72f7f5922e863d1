"""Any network's nodes at the price that gives the best bound, through their chains."""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from aoip_gym.model.blocks import BUSY, accepted_ages
from aoip_gym.model.parameters import Form
from aoip_gym.network import Network, has_options, least_intervals, mean_times, node_label
from aoip_gym.relaxation import dropping
from aoip_gym.relaxation.chain import build_chain, caps_for, distinct_nodes, finder_of
from aoip_gym.relaxation.rates import programme_price
from aoip_gym.relaxation.reduction import Caps
from aoip_gym.relaxation.results import Chains, Relaxation, Tables, TooMuchWorkError, thresholds_of
from aoip_gym.relaxation.solving import NoPeakError, Solution, Solver, Tangent, peak
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.checks import InputError
from aoip_gym.support.progress import advance_by, working


@dataclass(frozen=True)
class Accuracy:
    """How exact the chains are, and how many states the different nodes may have in all."""

    tolerance: float
    states: int
    simplifies: bool  # Whether a node that is too large gets the closed form, or is refused.


EXACT = Accuracy(1e-8, 600_000, simplifies=False)
WORKING = Accuracy(2e-3, 60_000, simplifies=True)
CLOSED_FORM = Accuracy(1e-6, 0, simplifies=True)
_BUDGET = 1e8  # Of a `Solver` for the tight bound: about a minute.


class _ClosedForm:
    """Every node as if it dropped, lost packets independently and had a fixed time."""

    def __init__(self, network: Network) -> None:
        least = least_intervals(network)
        self.times = np.rint(np.maximum(least["its processor"], least["its sampling"]))
        self.weights = np.array(network.weights)
        self.success = np.array(network.success_probabilities)
        self.required = np.array(network.min_throughputs)
        # Above the price at which a node would fall short, a subsidy makes up the difference.
        latest = np.floor(1 / np.maximum(self.required, 1e-30) - 1 / self.success + 1 + 1e-9)
        self._limits = dropping.index_at(self.weights, self.success, np.maximum(latest, self.times))

    def solve(self, price: float) -> tuple[Floats, Floats]:
        """Set `prices`, `subsidies` and `costs`. Return each node's whole cost and its sends."""
        self.prices = np.minimum(price, self._limits)
        self.subsidies = (price - self.prices) / self.success
        self.costs, intervals = dropping.solve(self.times, self.weights, self.success, self.prices)
        rates = np.where(self.subsidies > 0, self.required, 1 / intervals)
        return self.costs + self.subsidies * self.required, rates / self.success

    def thresholds(self) -> Floats:
        """The thresholds at the last price."""
        return thresholds_of(self.times, self.weights, self.success, self.costs)


@dataclass
class Kind:
    """Equal nodes that share a chain, and its solution at the last price."""

    number: int
    node: Network
    members: list[int]
    solver: Solver
    subsidy: float = 0.0
    solution: Solution | None = None

    @property
    def entry(self) -> tuple[int, list[int], Caps, Ints]:
        """What `finder_of` takes."""
        return self.number, self.members, self.solver.chain.caps, self.solver.chain.keys

    def solve(self, price: float, tolerance: float) -> tuple[float, float]:
        """Return a node's cost above ``w * mean(D)``, and its sends, with its requirement met."""
        weight, required = self.node.weights[0], self.node.min_throughputs[0]

        def tangent(subsidy: float) -> Tangent:
            self.subsidy = subsidy
            self.solution = found = self.solver.solve(price / weight, subsidy / weight)
            advance_by(1)
            value = weight * found.cost + subsidy * required
            return Tangent(subsidy, value, required - found.finishes, found.sends)

        best = peak(tangent, self.subsidy or price + weight, tolerance) if required else tangent(0)
        included = weight * mean_times(self.node)[0] * (self.node.on_busy == "preempt")
        return best.value - included, best.figure


class Pricing:
    """The nodes of one network, each with its chain if it needs one and that fits."""

    def __init__(self, network: Network, form: Form, accuracy: Accuracy) -> None:
        self.network, self._form, self._accuracy = network, form, accuracy
        self.closed = _ClosedForm(network)
        self.kinds: list[Kind] = []
        self.price = self._best_price(min(network.weights) + programme_price(network), 1e-3)
        if len(network) <= accuracy.states or not accuracy.simplifies:
            self._add_chains()

    @working("Listing the nodes' states", unit="nodes")
    def _add_chains(self) -> None:
        wanted = [each for each in distinct_nodes(self.network) if not _has_closed_form(each[0])]
        thresholds, self._room = self.closed.thresholds(), self._accuracy.states
        for number, (node, members) in enumerate(wanted, 1):
            # A working model shares the room out, so that no large node takes it from the rest.
            share = self._room // (len(wanted) + 1 - number) * 2
            limit = min(share, self._room // 2) if self._accuracy.simplifies else self._room
            threshold = thresholds[members[0]]
            reach = 2 * (threshold + (node.burst_lengths[0] or 1))
            if solver := self._solver(node, members[0], number, reach, threshold, limit):
                self.kinds.append(Kind(number, node, members, solver))
            advance_by(1)

    def _solver(
        self, node: Network, first: int, number: int, reach: float, threshold: float, limit: int
    ) -> Solver | None:
        caps = caps_for(node, reach, self._accuracy.tolerance)
        if (chain := build_chain(node, self._form, caps, number, limit)) is not None:
            self._room -= len(chain)
            return Solver(chain, threshold, math.inf if self._accuracy.simplifies else _BUDGET)
        if self._accuracy.simplifies:
            return None
        raise TooMuchWorkError(
            "this network is too large for the tight bound: with node "
            f"{node_label(self.network, first)}, its different nodes have more than "
            f"{self._accuracy.states:,} states, which is the limit"
        )

    def _tangent(self, price: float) -> Tangent:
        costs, sends = self.closed.solve(price)
        for kind in self.kinds:
            costs[kind.members], sends[kind.members] = kind.solve(
                price, self._accuracy.tolerance**1.2
            )
        self._total = math.fsum(costs + self.closed.weights * mean_times(self.network)) - price
        return Tangent(price, self._total, math.fsum(sends) - 1)

    def _best_price(self, guess: float, tolerance: float) -> float:
        with contextlib.suppress(NoPeakError):
            return peak(self._tangent, guess, tolerance).at
        if self.kinds and not self._accuracy.simplifies:
            raise InputError(
                "min_throughputs cannot be met: even with the channel to themselves, the nodes "
                "get too few packets processed or need more than one transmission per slot"
            )
        # A simpler model cannot meet them. Policies still see the debts.
        self.closed = _ClosedForm(_unconstrained(self.network))
        for kind in self.kinds:
            kind.node = _unconstrained(kind.node)
        return peak(self._tangent, guess, tolerance).at

    def _raise_caps(self) -> bool:
        """Give a higher cap to each chain whose own hides too much. Return whether any did."""
        raised = False
        for kind in self.kinds:
            assert kind.solution is not None
            chain, allowed = kind.solver.chain, self._accuracy.tolerance
            if kind.solver.cap_error(kind.solution) > allowed:
                self._room += len(chain)
                reach, threshold = 1.6 * chain.caps.age, self.closed.thresholds()[kind.members[0]]
                larger = self._solver(
                    kind.node, kind.members[0], kind.number, reach, threshold, self._room
                )
                self._room -= 0 if larger else len(chain)
                kind.solver, raised = larger or kind.solver, raised or larger is not None
        return raised

    @working("Pricing the nodes", unit="node problems solved")
    def settle(self) -> Relaxation:
        """Find the best price, and return the solutions there."""
        while True:
            guess = self.price or min(self.network.weights)
            self.price = self._best_price(guess, self._accuracy.tolerance**1.5)
            if not self._raise_caps():
                return self._relaxation()

    def _tabulate(self) -> Chains:
        """The figures of each state of each kind."""
        figures, stakes = [np.zeros((4, 0))], 0.0
        for kind in self.kinds:
            assert kind.solution is not None
            chain, weight = kind.solver.chain, kind.node.weights[0]
            now, waits = kind.solution.advantages, chain.moves[: len(chain)]
            waiting, sending = chain.delays.reshape(2, -1)
            later = waits @ now
            figures.append(weight * np.array([now, waiting - sending, later, waits @ later]))
            stakes += len(kind.members) * weight * float(kind.solution.shares @ now.clip(0))
        columns = np.concatenate(figures, axis=1)
        return Chains(
            finder_of(len(self.network), [kind.entry for kind in self.kinds]),
            columns[None, 0].copy(),
            columns[None, 1].copy(),
            np.ascontiguousarray(columns[2:].T[None], dtype=np.float32),
            np.array([stakes]),
        )

    def _relaxation(self) -> Relaxation:
        closed = self.closed
        subsidies, thresholds = closed.subsidies.copy(), closed.thresholds()
        for kind in self.kinds:
            assert kind.solution is not None
            chain, found = kind.solver.chain, kind.solution
            sent = (found.advantages > -1e-9) & (chain.states[:, BUSY] == 0) & (found.shares > 1e-6)
            ages = accepted_ages(chain.states.T, self._form.blocks)[sent]
            subsidies[kind.members] = kind.subsidy
            thresholds[kind.members] = ages.min(initial=chain.caps.age)
        columns = (closed.times, closed.weights, closed.success, closed.prices, closed.costs)
        return Relaxation(
            np.array([self._total / len(self.network)]),
            np.array([self.price]),
            np.array([False]),
            *np.array([*columns, subsidies, thresholds])[:, None],
            None if self.network.on_busy == "drop" else _NO_TABLES,
            self._tabulate() if self._form.options else None,
        )  # type: ignore[call-arg]


_NO_TABLES = Tables(np.zeros((1, 1), np.int64), np.zeros((1, 1), np.int64), np.zeros((1, 1)))


def _unconstrained(network: Network) -> Network:
    return replace(network, min_throughputs=(0.0,) * len(network))


def _has_closed_form(node: Network) -> bool:
    return node.on_busy == "drop" and not has_options(_unconstrained(node))


def no_chains(size: int) -> Chains:
    """The chains of a network that has none, in a batch with others that do."""
    figures = np.zeros((1, 0)), np.zeros((1, 0)), np.zeros((1, 0, 2), np.float32), np.zeros(1)
    return Chains(finder_of(size, []), *figures)
