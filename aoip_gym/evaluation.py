"""The long-run averages of a policy."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aoip_gym.bound import lower_bound
from aoip_gym.engine.batch import OBSERVATIONS
from aoip_gym.engine.policy import Policy
from aoip_gym.engine.simulation import (
    AOIP_MAX,
    AOIP_SUM,
    AOIU_SUM,
    CHOSEN,
    MET_BUSY,
    CompiledSimulation,
    PythonSimulation,
    Simulation,
)
from aoip_gym.model.dynamics import AOIP, AOIU, PROGRESS
from aoip_gym.network import (
    Network,
    as_arrays,
    busy_sends_can_help,
    node_label,
    with_dropping,
)
from aoip_gym.relaxation import relax
from aoip_gym.relaxation.advantages import potentials
from aoip_gym.scenarios import NetworkLike, load_network
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.checks import InputError, choice, whole

_BATCHES = 32
_MAX_EXTENSION = 10**8  # The most slots that a run takes without being asked for them.


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What `evaluate` measured.

    Attributes:
        average_aoip: The paper's AWSAoIP. Infinite if a node is starved.
        average_aoiu: The paper's AWSAoIU.
        standard_error: Of `average_aoip`. 0 if exact, infinite if a node is starved.
        exact: Whether the run repeats, so that these are the means over one cycle.
        lower_bound: The paper's bound.
        starved: The nodes that were not served in the second half of the run.
        node_mean_aoip: Each node's mean AoIP, unweighted.
        node_max_aoip: Each node's highest AoIP.
        node_rates: Each node's transmissions per slot.
        wasteful_share: The share of slots with a wasteful transmission.
        idle_share: The share of slots with no transmission.
        slots: The slots measured: the length of the cycle, if exact.
        warmup: The slots played before those.
    """

    network: Network = field(repr=False)
    average_aoip: float
    average_aoiu: float
    standard_error: float
    exact: bool
    lower_bound: float
    starved: tuple[int, ...]
    node_mean_aoip: Floats = field(repr=False)
    node_max_aoip: Floats = field(repr=False)
    node_rates: Floats = field(repr=False)
    wasteful_share: float
    idle_share: float
    slots: int
    warmup: int

    @property
    def ratio(self) -> float:
        """`average_aoip` over `lower_bound`."""
        return self.average_aoip / self.lower_bound

    def __str__(self) -> str:
        if self.starved:
            return f"AWSAoIP is infinite: {starvation(self)}"
        error = "(exact)" if self.exact else f"+/- {self.standard_error:.2g}"
        return f"AWSAoIP {self.average_aoip:.6g} {error}, {self.ratio:.4f} x the lower bound"


def starvation(result: Evaluation) -> str:
    """Name the starved nodes."""
    names = ", ".join(node_label(result.network, node) for node in result.starved[:5])
    rest = f" and {len(result.starved) - 5} more" if len(result.starved) > 5 else ""
    return f"starves node{'s' * (len(result.starved) > 1)} {names}{rest}"


def is_compiled(policy: Any) -> bool:
    """Whether this is one of our policies, and its `predict` still follows its rule."""
    return getattr(getattr(policy, "predict", None), "__func__", None) is Policy.predict


def evaluate(
    policy: Any,
    network: NetworkLike,
    *,
    slots: int | None = None,
    seed: int = 0,
    observation: str | None = None,
    detect_cycles: bool = True,
) -> Evaluation:
    """Run a policy from the paper's first slot and return its long-run averages.

    A deterministic run that repeats gives exact means over its cycle. Any other gives means
    after a warm-up, with a standard error from 32 batches.

    Args:
        policy: One of ours, a Stable-Baselines3 model, or a function from observation to action.
        network: A network, a scenario's name or a file's path.
        slots: How many slots to measure; by default 10**6 for our policies and 10**5 for
            others. It is raised to 32 times the slowest node's optimal interval.
        seed: Seeds the losses and our randomized policy.
        observation: ``"features"`` if a function takes those. A model's are recognised.
        detect_cycles: False plays all the slots even if the run repeats.
    """
    network = load_network(network)
    rng = np.random.default_rng(whole("seed", seed, 0))
    if observation is not None:
        choice("observation", observation, OBSERVATIONS)
    if slots is None:
        slots = 10**6 if is_compiled(policy) else 10**5
    slots = whole("slots", slots, 1, 10**12)
    bound = lower_bound(network)
    slowest = math.ceil((1 / bound.rates + 1 / np.array(network.success_probabilities)).max())
    if _BATCHES * slowest > max(slots, _MAX_EXTENSION):
        raise InputError(
            f"node {node_label(network, int(bound.rates.argmin()))} is due only every "
            f"{slowest:,} slots; to wait for it, ask for slots={_BATCHES * slowest}"
        )
    slots = max(slots, _BATCHES * slowest)

    simulation: Simulation
    if is_compiled(policy):
        if observation == "features":
            raise InputError("our policies and saved agents take the default observation")
        simulation = CompiledSimulation(policy, network, rng)
        slots = max(slots, 6 * policy._known_period)
    else:
        simulation = PythonSimulation(policy, network, rng, observation)
    simulation.repeatable &= detect_cycles
    simulation.run(max(slots // 10, 8 * slowest))
    estimate = _estimate(simulation, network, slots, bound.value)
    if (
        detect_cycles
        and isinstance(simulation, PythonSimulation)
        and not (estimate is None or estimate.starved)
        and simulation.accept_periodic_actions(slots)
    ):
        simulation.run(slots)
    if estimate is not None and not simulation.period:
        return estimate

    simulation.totals[:] = 0
    simulation.run(simulation.period)
    means = simulation.totals[[AOIU_SUM, AOIP_SUM], :-1] / simulation.period
    return _summary(simulation, network, simulation.period, bound.value, means, None)


def _estimate(
    simulation: Simulation, network: Network, slots: int, bound: float
) -> Evaluation | None:
    """Measure by batch means, or return None if the run turns out to repeat."""
    totals, state = simulation.totals, simulation.arrays.states[0]
    weights = np.array(network.weights) / len(network)
    nodes = relax(with_dropping(network)).nodes
    times = as_arrays(network)[0]
    totals[:] = 0
    sums, batch_means = np.zeros((2, len(network))), []
    for batch in range(_BATCHES):
        if simulation.period:
            return None
        if batch == _BATCHES // 2:
            attempts = totals[CHOSEN, :-1].copy()
        length = (slots + batch) // _BATCHES
        owed = _owed(state, times, nodes)
        totals[[AOIU_SUM, AOIP_SUM]] = 0
        simulation.run(length)
        batch_sums = totals[[AOIU_SUM, AOIP_SUM], :-1] + (_owed(state, times, nodes) - owed)
        sums += batch_sums
        batch_means.append(weights @ batch_sums[1] / length)
    if simulation.period:
        return None
    error = float(np.std(batch_means, ddof=1)) / math.sqrt(_BATCHES)
    stale = state[[AOIU, AOIP]] > slots / 2
    # A node that is still tried gets through in time.
    unlucky = stale[0] & (totals[CHOSEN, :-1] > attempts)
    return _summary(
        simulation, network, slots, bound, np.where(stale & ~unlucky, np.inf, sums / slots), error
    )


def _owed(state: Ints, times: Ints, nodes: Floats) -> Floats:
    """The future AoIU and AoIP that a state has already incurred, up to a constant per node.

    Adding its change over a window removes the bias of cutting cycles at the window's ends. In
    the paper's model the window's mean becomes the tight bound plus a mean of regrets, none of
    them negative. In the other models it removes most of the bias, and it never adds any.
    """
    aoiu, progress, aoip = state[AOIU], state[PROGRESS], state[AOIP]
    age = np.where(progress > 0, progress, aoip)
    in_pipeline = times * age + (aoip - age) * (times - progress + 1)  # The next D slots' AoIP.
    return np.stack([potentials(aoiu, nodes) - aoiu, potentials(age, nodes) + in_pipeline - aoip])


def _summary(
    simulation: Simulation,
    network: Network,
    slots: int,
    bound: float,
    means: Floats,
    error: float | None,
) -> Evaluation:
    totals, unserved = simulation.totals, np.isinf(means)
    aoiu, aoip = (math.fsum(row * network.weights) / len(network) for row in means)
    if math.isclose(aoip, bound, rel_tol=1e-11):
        aoip = bound  # Meeting the bound must not look like beating it by a rounding error.
    return Evaluation(
        network=network,
        average_aoip=aoip,
        average_aoiu=aoiu,
        standard_error=math.inf if unserved.any() else error or 0.0,
        exact=error is None,
        lower_bound=bound,
        starved=tuple(np.flatnonzero(unserved[1]).tolist()),
        node_mean_aoip=means[1],
        node_max_aoip=np.where(unserved[1], np.inf, totals[AOIP_MAX, :-1]),
        node_rates=totals[CHOSEN, :-1] / slots,
        wasteful_share=0.0 if busy_sends_can_help(network) else int(totals[MET_BUSY].sum()) / slots,
        idle_share=int(totals[CHOSEN, -1]) / slots,
        slots=slots,
        warmup=simulation.slot - slots,
    )
