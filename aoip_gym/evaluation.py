"""The long-run averages of a policy."""

import functools
import math
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from aoip_gym.adapters.foreign import PythonSimulation
from aoip_gym.adapters.wrapped import Wrapped
from aoip_gym.bound import lower_bound
from aoip_gym.engine.arguments import OBSERVATIONS
from aoip_gym.engine.measuring import BATCHES, Means, by_batches, over_the_cycle
from aoip_gym.engine.policy import Policy
from aoip_gym.engine.simulation import CompiledSimulation, Simulation
from aoip_gym.engine.tally import Tally
from aoip_gym.model.parameters import model_of
from aoip_gym.network import Network, has_options, node_label
from aoip_gym.scenarios import NetworkLike, load_network
from aoip_gym.support.arrays import Floats
from aoip_gym.support.checks import InputError, choice, real, whole
from aoip_gym.support.progress import working

_MAX_EXTENSION = 10**8  # The most slots that a run takes without being asked for them.
_FIRST_LOOK = 64  # With a `precision`, a run first measures one part in so many of its slots.


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What `evaluate` measured.

    Attributes:
        average_aoip: The paper's AWSAoIP. Infinite if a node is starved.
        average_aoiu: The paper's AWSAoIU.
        standard_error: Of `average_aoip`. 0 if exact, infinite if a node is starved.
        exact: Whether the run repeats, so that these are the means over one cycle.
        lower_bound: The paper's bound, kept true under every option.
        starved: The nodes that were not served in the second half of the run.
        node_mean_aoip: Each node's mean AoIP, unweighted.
        node_max_aoip: Each node's highest AoIP.
        node_rates: Each node's transmissions per slot.
        wasteful_share: The share of slots with a wasteful transmission.
        idle_share: The share of slots with no transmission.
        slots: The slots measured: the length of the cycle, if exact.
        warmup: The slots played before those.
        node_throughputs: Each node's processed packets per slot.
        unmet: The nodes whose throughput is below their requirement by more than the run's
            noise. If there are any, `average_aoip` may lie below the bound.

    The first use of `node_quantile`, `node_share_above` or `node_peak_aoip` plays a compiled
    policy's run again, so that a run which needs none of them pays nothing.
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
    node_throughputs: Floats = field(repr=False)
    unmet: tuple[int, ...] = ()

    @functools.cached_property
    def _tally(self) -> Tally:
        return vars(self).pop("_replay")()

    def _unless_starved(self, figures: Floats, otherwise: float) -> Floats:
        return np.where(np.isinf(self.node_mean_aoip), otherwise, figures)

    def node_quantile(self, q: float) -> Floats:
        """For each node, the least AoIP that a share `q` of the slots does not exceed."""
        ages = self._tally.quantile(real("q", q, 0, 1), self.node_max_aoip)
        return self._unless_starved(ages, np.inf)

    def node_share_above(self, deadline: float | Floats) -> Floats:
        """For each node, the share of slots with AoIP above `deadline`: one, or one per node."""
        given = np.ravel(deadline).tolist()
        if len(given) not in (1, len(self.network)):
            raise InputError(f"deadline has {len(given)} entries for {len(self.network)} nodes")
        ages = np.array([real("deadline", each, 0, math.inf) for each in given])
        shares = np.where(ages < self.node_max_aoip, self._tally.share_above(ages), 0)
        return self._unless_starved(shares, 1)

    @property
    def node_peak_aoip(self) -> Floats:
        """Each node's mean AoIP in the last slot before a processed packet lowers it."""
        peaks = self._tally.peaks
        means = np.where(peaks > 0, self._tally.peak_sums / np.maximum(peaks, 1), np.inf)
        return self._unless_starved(means, np.inf)

    @property
    def ratio(self) -> float:
        """`average_aoip` over `lower_bound`."""
        return self.average_aoip / self.lower_bound

    def __str__(self) -> str:
        if self.starved:
            return f"AWSAoIP is infinite: {starvation(self)}"
        error = "(exact)" if self.exact else f"+/- {self.standard_error:.2g}"
        text = f"AWSAoIP {self.average_aoip:.6g} {error}, {self.ratio:.4f} x the lower bound"
        return f"{text}, but it {shortfall(self)}" if self.unmet else text


def _listed(network: Network, nodes: tuple[int, ...]) -> str:
    names = ", ".join(node_label(network, node) for node in nodes[:5])
    rest = f" and {len(nodes) - 5} more" if len(nodes) > 5 else ""
    return f"node{'s' * (len(nodes) > 1)} {names}{rest}"


def starvation(result: Evaluation) -> str:
    """Name the starved nodes."""
    return f"starves {_listed(result.network, result.starved)}"


def shortfall(result: Evaluation) -> str:
    """Name the nodes that miss their requirement."""
    return f"misses the minimum throughput of {_listed(result.network, result.unmet)}"


def is_compiled(policy: Any) -> bool:
    """Whether this is one of our policies, and its `predict` still follows a compiled rule."""
    own = getattr(getattr(policy, "predict", None), "__func__", None) is Policy.predict
    return own and policy._compiled


def evaluate(
    policy: Any,
    network: NetworkLike,
    *,
    slots: int | None = None,
    seed: int = 0,
    observation: str | None = None,
    wrappers: Any = None,
    detect_cycles: bool = True,
    precision: float | None = None,
) -> Evaluation:
    """Run a policy from the first slot and return its long-run averages.

    A deterministic run that repeats gives exact means over its cycle. Any other gives means
    after a warm-up, with a standard error from 32 batches.

    Args:
        policy: One of ours, a Stable-Baselines3 model, or a function from observation to action.
        network: A network, a scenario's name or a file's path.
        slots: How many slots to measure; by default 10**6 for our policies and 10**5 for
            others. It is raised, with a warning, to 32 times the slowest node's interval.
        seed: Seeds all that is random in the network, and our randomized policy.
        observation: ``"features"`` if a function takes those. A model's are recognised.
        wrappers: Those that a model learned under: its environment, as from ``model.get_env()``,
            or functions that wrap one. See `Wrapped`. A model that shows others is refused.
        detect_cycles: False plays all the slots even if the run repeats.
        precision: Measure fewer slots if those bring the standard error down to this share of
            the average, such as 1e-4.

    Returns:
        A result that prints, with ``average_aoip``, its ``standard_error``, its ``ratio`` to the
        bound and each node's figures. ``help(result)`` lists them all.
    """
    network = load_network(network)
    seed = whole("seed", seed, 0)
    if observation is not None:
        choice("observation", observation, OBSERVATIONS)
    if is_compiled(policy) and observation == "features":
        raise InputError("our policies and saved agents take the default observation")
    if wrappers is not None or (observation is not None and not is_compiled(policy)):
        policy = Wrapped(policy, () if wrappers is None else wrappers, observation=observation)
    compiled = is_compiled(policy)
    plan = _plan(network, slots, 10**6 if compiled else 10**5, precision, detect_cycles)
    if compiled:
        plan = replace(plan, slots=max(plan.slots, 6 * policy._known_period))
        simulation: Simulation = CompiledSimulation(policy, network, np.random.default_rng(seed))
    else:
        simulation = PythonSimulation(policy, network, np.random.default_rng(seed))
    result = _summary(simulation, network, _measure(simulation, network, plan))
    if compiled:
        vars(result)["_replay"] = functools.partial(_replay, policy, network, seed, plan)
    else:
        vars(result)["_tally"] = simulation.tally
    return result


@dataclass(frozen=True)
class _Plan:
    slots: int
    slowest: int
    precision: float | None
    detect_cycles: bool


def _plan(
    network: Network, slots: int | None, default: int, precision: float | None, detect_cycles: bool
) -> _Plan:
    wanted = default if slots is None else whole("slots", slots, 1, 10**12)
    waits = 1 / lower_bound(network).rates + 1 / np.array(network.success_probabilities)
    if has_options(network):
        waits += model_of(network).longest[0] + [each or 0 for each in network.burst_lengths]
    slowest = math.ceil(waits.max())
    cause = f"node {node_label(network, int(waits.argmax()))} is due only every {slowest:,} slots"
    if BATCHES * slowest > max(wanted, _MAX_EXTENSION):
        raise InputError(f"{cause}; to wait for it, ask for slots={BATCHES * slowest}")
    if slots is not None and BATCHES * slowest > wanted:
        message = f"slots is raised from {wanted:,} to {BATCHES * slowest:,}, since {cause}"
        warnings.warn(message, stacklevel=3)
    precision = None if precision is None else real("precision", precision, 1e-12, 1)
    return _Plan(max(wanted, BATCHES * slowest), slowest, precision, detect_cycles)


def _replay(policy: Policy, network: Network, seed: int, plan: _Plan) -> Tally | None:
    simulation = CompiledSimulation(policy, network, np.random.default_rng(seed), tally=True)
    _measure(simulation, network, plan)
    return simulation.tally


def _measure(simulation: Simulation, network: Network, plan: _Plan) -> Means:
    slots = plan.slots
    if plan.precision is not None:
        slots = max(slots // _FIRST_LOOK, BATCHES * plan.slowest)
    warmup = max(slots // 10, 8 * plan.slowest)
    simulation.repeatable &= plan.detect_cycles
    with working("Evaluating", warmup + slots) as task:
        simulation.run(warmup)
        while (means := by_batches(simulation, network, slots)) and slots < plan.slots:
            allowed = (plan.precision or 0) * (means.ages[1] @ network.weights) / len(network)
            error = means.error or 0
            if error <= allowed < math.inf:
                break
            # The window so far becomes warm-up, so stopping does not depend on a lucky part.
            slots = min(int(slots * max(1.5 * (error / allowed) ** 2, 2)), plan.slots)
            task.total += slots
        if (
            plan.detect_cycles
            and isinstance(simulation, PythonSimulation)
            and means is not None
            and np.isfinite(means.ages[1]).all()
            and simulation.accept_periodic_actions(slots)
        ):
            simulation.run(slots)
        return over_the_cycle(simulation) if means is None or simulation.period else means


def _summary(simulation: Simulation, network: Network, means: Means) -> Evaluation:
    totals, unserved, slots = simulation.totals, np.isinf(means.ages), means.slots
    aoiu, aoip = (math.fsum(row * network.weights) / len(network) for row in means.ages)
    bound, throughputs = lower_bound(network).value, totals.taken_on[:-1] / slots
    if math.isclose(aoip, bound, rel_tol=1e-11):
        aoip = bound  # Meeting the bound must not look like beating it by a rounding error.
    short = throughputs + means.throughput_noise < network.min_throughputs
    return Evaluation(
        network=network,
        average_aoip=aoip,
        average_aoiu=aoiu,
        standard_error=math.inf if unserved.any() else means.error or 0.0,
        exact=means.error is None,
        lower_bound=bound,
        starved=tuple(np.flatnonzero(unserved[1]).tolist()),
        node_mean_aoip=means.ages[1],
        node_max_aoip=np.where(unserved[1], np.inf, totals.max_aoip[:-1]),
        node_rates=totals.chosen[:-1] / slots,
        wasteful_share=int(totals.wasted.sum()) / slots,
        idle_share=int(totals.chosen[-1]) / slots,
        slots=slots,
        warmup=simulation.slot - slots,
        node_throughputs=throughputs,
        unmet=tuple(np.flatnonzero(short).tolist()),
    )
