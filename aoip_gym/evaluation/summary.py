"""Putting what a run measured into an `Evaluation`."""

import math

import numpy as np

from aoip_gym.engine.simulation import Simulation, counts_held
from aoip_gym.evaluation.measuring import Means
from aoip_gym.evaluation.result import Evaluation
from aoip_gym.evaluation.run_length import RunLength
from aoip_gym.network import Network, mean_times
from aoip_gym.relaxation.bound import lower_bound
from aoip_gym.support.arrays import Floats


def summarise(
    simulation: Simulation, network: Network, means: Means, length: RunLength
) -> Evaluation:
    """The result of a run whose totals are those of the window that gave these `means`."""
    totals = simulation.totals  # Each has one entry for each node, and a last one for idling.
    slots = means.slots

    def weighted(figures: Floats) -> float:
        return math.fsum(figures * network.weights) / len(network)

    bound = lower_bound(network).value
    cost = weighted(means.penalties)
    if math.isclose(cost, bound, rel_tol=1e-11):
        cost = bound  # Meeting the bound must not look like beating it by a rounding error.
    starved = np.isinf(means.aoip)
    throughputs = totals.taken_on[:-1] / slots
    unmet = throughputs + means.throughput_noise < network.min_throughputs
    if counts_held(simulation.arrays.model):
        channels_held = int(totals.channels_held[0]) / slots
        processors_held = int(totals.processors_held[0]) / slots
    else:
        channels_held = int(totals.chosen[:-1].sum()) / slots
        processors_held = float(throughputs @ mean_times(network))
    return Evaluation(
        network=network,
        average_aoip=cost if means.penalties is means.aoip else weighted(means.aoip),
        average_penalty=cost,
        average_aoiu=weighted(means.aoiu),
        standard_error=math.inf if math.isinf(cost) else means.error or 0.0,
        exact=means.error is None,
        lower_bound=bound,
        starved=tuple(np.flatnonzero(starved).tolist()),
        unmet=tuple(np.flatnonzero(unmet).tolist()),
        node_mean_aoip=means.aoip,
        node_max_aoip=np.where(starved, np.inf, totals.max_aoip[:-1]),
        node_rates=totals.chosen[:-1] / slots,
        node_throughputs=throughputs,
        wasteful_share=int(totals.wasted.sum()) / slots,
        idle_share=int(totals.chosen[-1]) / slots,
        channel_share=channels_held / network.channels,
        processor_share=min(processors_held / (network.processors or len(network)), 1.0),
        slots=slots,
        warmup=simulation.slot - slots,
        needed_slots=None if means.error is None else length.needed_instead_of(slots),
        settled=means.settled,
    )
