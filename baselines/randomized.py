"""Drawing a node at random in each slot."""

import warnings
from typing import Any

import numpy as np

from aoip_gym.catalogue.scenarios import NetworkLike
from aoip_gym.engine.policy import Constants, Policy, constants_of
from aoip_gym.evaluation.running import evaluate
from aoip_gym.jit.compiling import allocation_free, inlined
from aoip_gym.jit.streams import new_stream, uniform
from aoip_gym.model.blocks import BUSY
from aoip_gym.model.selector import ZERO_BID, bid, select
from aoip_gym.network import (
    Network,
    as_arrays,
    listed_nodes,
    mean_chances,
    mean_times,
    node_options,
    shares_processors,
)
from aoip_gym.network.fields import EVERY_OPTION
from aoip_gym.stored.recipes import State
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.checks import InputError, whole

# Of the search by simulation.
_ROUNDS = 12
_MARGIN = 1.01

_COUNTED = 64  # Among so few nodes, counting is quicker than halving.


@inlined
def _drawn(edges: Floats, draw: float) -> int:
    """The first node whose edge is above the draw, or else the last."""
    low = 0
    high = len(edges) - 1
    while high - low > _COUNTED:
        middle = (low + high) >> 1
        if edges[middle] <= draw:
            low = middle + 1
        else:
            high = middle
    node = low
    for other in range(low, high):
        node += edges[other] <= draw
    return node


@allocation_free
def _rule(states: Ints, lottery: Constants, memory: Ints, actions: Ints) -> None:
    size = states.shape[2]
    model = lottery.model
    auction = lottery.auction
    for env in range(len(states)):
        for node in range(size):
            auction.bids[node] = 0
        for channel in range(actions.shape[1]):
            draw = uniform(memory[env], 0)
            node = _drawn(lottery.reals[0], draw)
            if model.blocks.waiting > 0 or not states[env, BUSY, node]:
                auction.bids[node] = max(auction.bids[node], bid(1 / (1 + channel), node))
        select(states, env, model, model.options, 0, auction, ZERO_BID, actions[env])


def _mean_age(arrivals: Any, times: Ints, queue: bool) -> Any:
    """Mean AoIP less D + 1/2, when a packet arrives in each slot with probability `arrivals`."""
    misses = 1 - arrivals
    empty = misses**times if queue else misses  # The chance that the processor has to wait.
    wait = misses / arrivals - empty * (times + misses / arrivals) if queue else 0
    gap = times + empty / arrivals
    gap_squared = times**2 + empty * (2 * times / arrivals + (1 + misses) / arrivals**2)
    return wait + gap_squared / (2 * gap)


def _best_probabilities(network: Network, floors: Floats | None = None) -> Floats:
    """Rescale each probability by its marginal gain, until all above their floors gain alike."""
    times, weights, success = as_arrays(network)
    shares = np.sqrt(weights / success)
    for _ in range(60):
        arrivals = success * shares / shares.sum()
        step = 1e-20 * arrivals  # A complex step gives the derivative without cancellation.
        slopes = _mean_age(arrivals + 1j * step, times, network.on_busy == "queue").imag / step
        gains = np.maximum(-weights * success * slopes, 1e-300)
        shares = shares / shares.sum() * gains**0.4
        shares = shares if floors is None else _raised_to(floors, shares)
    return shares / shares.sum()


def _raised_to(floors: Floats, shares: Floats) -> Floats:
    """Shares that sum to 1: each is at its floor, or else in these proportions."""
    held = np.zeros(len(shares), dtype=np.bool_)
    while not held.all():
        scaled = np.where(held, floors, shares * (1 - floors[held].sum()) / shares[~held].sum())
        if not (below := scaled < floors).any():
            return scaled
        held |= below
    return floors


def _least_probabilities(network: Network, throughputs: Floats) -> Floats:
    """The chances that give these throughputs, if each draw is one fresh try. Else infinite."""
    floors = np.zeros(len(network))
    means = mean_times(network)
    success = mean_chances(network)
    for node in np.flatnonzero(throughputs):
        time = network.processing_times[node]
        slots, chances = np.array(time if isinstance(time, tuple) else [(time, 1)]).T
        slots = slots if network.on_busy == "queue" else np.ones(len(slots))
        low = 0.0
        high = 2.0
        for _ in range(50):
            share = (low + high) / 2
            arrival = success[node] * (1 - (1 - min(share, 1)) ** network.channels)
            # After a service the processor waits, unless a packet came in time.
            interval = means[node] + chances @ (1 - arrival) ** slots / arrival
            if interval * throughputs[node] <= 1 + 1e-12:
                high = share
            else:
                low = share
        floors[node] = high if high < 2 else np.inf
    return floors


def _formula_holds(network: Network) -> bool:
    """Whether `_least_probabilities` is exact for all nodes that have a minimum."""
    alone = max(network.transmission_times) == 1 and not shares_processors(network)
    nodes = np.flatnonzero(network.min_throughputs).tolist()
    plain = all(node_options(network, node) <= {"min_throughputs", "penalties"} for node in nodes)
    return alone and network.foresight and plain


class StationaryRandomized(Policy):
    """Draws a node in each slot, with the fixed probabilities that give the least AWSAoIP.

    It idles if that node is busy, unless there is a queue. It is random even when `predict`
    is asked to be deterministic. It is blind to model options.

    Args:
        meet_throughputs: Take the best probabilities among those that meet `min_throughputs`, or
            raise ValueError if none do. Where no formula gives a node's throughput, they are
            found by simulation, and `notes` says so.

    Attributes:
        probabilities: The chance of drawing each node.
    """

    _memory_size = 1
    _supports = EVERY_OPTION
    _random = True
    _stored_attributes = ("probabilities", "notes", "_rng")

    def __init__(
        self, network: NetworkLike, *, seed: int | None = None, meet_throughputs: bool = False
    ) -> None:
        super().__init__(network)
        self._rng = np.random.default_rng(None if seed is None else whole("seed", seed, 0))
        self._use(_best_probabilities(self.network))
        if meet_throughputs and any(self.network.min_throughputs):
            self._meet_throughputs()

    def _meet_throughputs(self) -> None:
        network = self.network
        required = np.array(self.network.min_throughputs)
        aims = required
        for _ in range(_ROUNDS):
            floors = _least_probabilities(network, aims)
            if floors.sum() > 1 + 1e-9 or (floors.sum() > 1 - 1e-9 and not floors.all()):
                break
            self._use(_best_probabilities(network, floors))
            if _formula_holds(network):
                return
            with warnings.catch_warnings(action="ignore"):
                measured = evaluate(self, network).node_throughputs
            if (measured >= required).all():
                self.notes = ("takes its chances from simulations, since no formula fits here",)
                return
            shortfalls = _MARGIN * required / np.maximum(measured, 1e-9)
            promised = np.maximum(aims, measured)
            aims = np.where(measured < required, promised * shortfalls, aims)
        nodes = listed_nodes(network, np.flatnonzero(required).tolist())
        need = f"they would have to sum to {floors.sum():.4g}"
        if np.isinf(floors.sum()):
            need = "even a chance of 1 is too little"
        elif floors.sum() < 1 - 1e-9:
            need = f"{_ROUNDS} rounds of simulation found none"
        raise InputError(
            f"no fixed chances meet the min_throughputs of {nodes} and serve every node: {need}; "
            "MaxWeight and Whittle watch the debts, and need less room"
        )

    def _use(self, shares: Floats) -> None:
        self.probabilities: tuple[float, ...] = tuple(shares.tolist())
        self._rule = _rule
        self._parameters = constants_of(self.network, [shares.cumsum()])

    def _recipe_arguments(self) -> State:
        """The chances are kept, since finding them may take simulations."""
        return {"network": self.network}

    def _restore_state(self, state: State) -> None:
        super()._restore_state(state)
        self._use(np.array(self.probabilities))

    def _new_memory(self, count: int, rng: np.random.Generator | None = None) -> Ints:
        streams = [new_stream(rng or self._rng) for _ in range(count)]
        return np.array(streams, dtype=np.int64).reshape(count, 1)
