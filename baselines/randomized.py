"""Drawing a node at random in each slot."""

from typing import Any

import numpy as np

from aoip_gym.engine.policy import Constants, Policy, constants_of
from aoip_gym.fields import options_up_to
from aoip_gym.model.blocks import BUSY
from aoip_gym.model.selector import ZERO_BID, bid, select
from aoip_gym.network import Network, as_arrays
from aoip_gym.scenarios import NetworkLike
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.checks import whole
from aoip_gym.support.compiling import allocation_free
from aoip_gym.support.streams import new_stream, uniform


@allocation_free
def _rule(states: Ints, lottery: Constants, memory: Ints, actions: Ints) -> None:
    size, model, auction = states.shape[2], lottery.model, lottery.auction
    for env in range(len(states)):
        for node in range(size):
            auction.bids[node] = 0
        for channel in range(actions.shape[1]):
            draw, node = uniform(memory[env], 0), 0
            for other in range(size - 1):
                node += lottery.reals[0, other] <= draw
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


def _best_probabilities(network: Network) -> Floats:
    """Rescale each probability by its marginal gain, until those gains are equal."""
    times, weights, success = as_arrays(network)
    shares = np.sqrt(weights / success)
    for _ in range(60):
        arrivals = success * shares / shares.sum()
        step = 1e-20 * arrivals  # A complex step gives the derivative without cancellation.
        slopes = _mean_age(arrivals + 1j * step, times, network.on_busy == "queue").imag / step
        gains = np.maximum(-weights * success * slopes, 1e-300)
        shares = shares / shares.sum() * gains**0.4
    return shares / shares.sum()


class StationaryRandomized(Policy):
    """Draws a node in each slot, with the fixed probabilities that give the least AWSAoIP.

    It idles if that node is busy, unless there is a queue. It is random even when `predict`
    is asked to be deterministic. It is blind to model options.

    Attributes:
        probabilities: The chance of drawing each node.
    """

    _memory_size = 1
    _supports = options_up_to(3)
    _random = True

    def __init__(self, network: NetworkLike, *, seed: int | None = None) -> None:
        super().__init__(network)
        self._rng = np.random.default_rng(None if seed is None else whole("seed", seed, 0))
        shares = _best_probabilities(self.network)
        self.probabilities: tuple[float, ...] = tuple(shares.tolist())
        self._rule, self._parameters = _rule, constants_of(self.network, [shares.cumsum()])

    def _new_memory(self, count: int, rng: np.random.Generator | None = None) -> Ints:
        streams = [new_stream(rng or self._rng) for _ in range(count)]
        return np.array(streams, dtype=np.int64).reshape(count, 1)
