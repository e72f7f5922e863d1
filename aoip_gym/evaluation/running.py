"""The long-run averages of a policy."""

import functools
import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aoip_gym.catalogue.scenarios import NetworkLike, load_network
from aoip_gym.engine.arguments import OBSERVATIONS
from aoip_gym.engine.policy import Policy
from aoip_gym.engine.simulation import CompiledSimulation, Simulation, counts_held
from aoip_gym.engine.tally import Tally
from aoip_gym.evaluation.adapters.python_simulation import PythonSimulation
from aoip_gym.evaluation.adapters.wrapped import Wrapped
from aoip_gym.evaluation.measuring import Means, by_batches, over_the_cycle
from aoip_gym.evaluation.run_length import RunLength, choose_length
from aoip_gym.network import Network, is_on, listed_nodes, mean_times
from aoip_gym.relaxation.bound import lower_bound
from aoip_gym.support.arrays import Floats
from aoip_gym.support.checks import InputError, choice, real, whole
from aoip_gym.support.progress import working

_ROUNDING_ERROR = 1e-9


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What `evaluate` measured.

    Attributes:
        average_aoip: The paper's AWSAoIP. Infinite if a node is starved.
        average_aoiu: The paper's AWSAoIU.
        average_penalty: The mean weighted penalty. Without penalties it is `average_aoip`.
        standard_error: Of `average_penalty`. 0 if exact, and infinite if that is.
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
        needed_slots: If the run was too short for the network's rare events, so that its error
            may be far too small, the `slots` that are enough. Otherwise None.
        channel_share: The mean share of the channels that is in use.
        processor_share: The same of the processors.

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
    needed_slots: int | None = None
    average_penalty: float = math.nan
    channel_share: float = math.nan
    processor_share: float = math.nan

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"average_penalty": state["average_aoip"]} | state)

    @functools.cached_property
    def _tally(self) -> Tally:
        return vars(self).pop("_replay")(warmup=self.warmup, slots=self.slots)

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
        """`average_penalty` over `lower_bound`. Over a bound of 0 it is infinite, or else 1."""
        if self.lower_bound:
            return self.average_penalty / self.lower_bound
        return math.inf if self.average_penalty else 1.0

    def __str__(self) -> str:
        name = "Mean penalty" if is_on(self.network, "penalties") else "AWSAoIP"
        if math.isinf(self.average_penalty):
            return f"{name} is infinite: {starvation(self)}"
        error = "(exact)" if self.exact else f"+/- {self.standard_error:.2g}"
        text = f"{name} {self.average_penalty:.6g} {error}, "
        text += (
            f"{self.ratio:.4f} x the lower bound" if self.lower_bound else "over a lower bound of 0"
        )
        if self.starved:
            text += f"; it {starvation(self)}"
        if self.unmet:
            text += f", but it {shortfall(self)}"
        if self.needed_slots:
            text += f" (unreliable: rare events need slots={self.needed_slots})"
        elif is_below(self, self.lower_bound):
            text += " (unreliable: it is below the bound)"
        return text


def starvation(result: Evaluation) -> str:
    """Name the starved nodes."""
    return f"starves {listed_nodes(result.network, result.starved)}"


def shortfall(result: Evaluation) -> str:
    """Name the nodes that miss their requirement."""
    return f"misses the minimum throughput of {listed_nodes(result.network, result.unmet)}"


def is_below(result: Evaluation, bound: float) -> bool:
    """Whether a result is more than two standard errors below a bound that applies to it."""
    highest = result.average_penalty + 2 * result.standard_error
    return not result.unmet and highest < bound * (1 - _ROUNDING_ERROR)


def warn_if_below(result: Evaluation, bound: float, name: str, policy: str = "the result") -> None:
    """Warn of a result that cannot be right, since it is significantly below this bound."""
    if is_below(result, bound):
        advice = "one of them is wrong" if result.exact else "it was lucky, so measure more slots"
        warnings.warn(
            f"{policy}, {result.average_penalty:.6g} +/- {result.standard_error:.2g}, is below the "
            f"{name} of {bound:.6g}, which no policy beats in the long run; {advice}",
            stacklevel=3,
        )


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
    deterministic: bool | None = None,
) -> Evaluation:
    """Run a policy from the first slot and return its long-run averages.

    A deterministic run that repeats gives exact means over its cycle. Any other gives means
    after a warm-up, with a standard error from 32 batches.

    Args:
        policy: One of ours, a Stable-Baselines3 model, or a function from observation to action.
        network: A network, a scenario's name or a file's path.
        slots: How many slots to measure; by default 10**6 for our policies and 10**5 for
            others, or more if the network's rare events need them. A number that is too small
            for those gets a warning, and one below 32 of the slowest node's intervals is raised.
        seed: Seeds all that is random in the network, our randomized policy, and a model's samples.
        observation: ``"features"`` if a function takes those. A model's are recognised.
        wrappers: Those that a model learned under: its environment, as from ``model.get_env()``,
            or functions that wrap one. See `Wrapped`. A model that shows others is refused.
        detect_cycles: False plays all the slots even if the run repeats.
        precision: Measure fewer slots if those bring the standard error down to this share of
            the average, such as 1e-4. It never stops before the rare events are covered.
        deterministic: False samples a model's actions. By default it takes the likeliest, unless
            the policy is a ``functools.partial`` that says otherwise.

    Returns:
        A result that prints, with ``average_aoip``, its ``standard_error``, its ``ratio`` to the
        bound and each node's figures. ``help(result)`` lists them all.
    """
    network, seed = load_network(network), whole("seed", seed, 0)
    precision = None if precision is None else real("precision", precision, 1e-12, 1)
    policy = with_options(policy, wrappers, observation, deterministic)
    compiled, rng = is_compiled(policy), np.random.default_rng(seed)
    length = choose_length(network, slots, compiled, policy._known_period if compiled else 0)
    if compiled:
        run = CompiledSimulation(policy, network, rng)
        means = measure(run, network, length, precision, detect_cycles)
        result = summarise(run, network, means, length)
        vars(result)["_replay"] = functools.partial(_replay, policy, network, seed)
    else:
        asking = PythonSimulation(policy, network, rng)
        with asking.caller.seeded(seed):
            means = measure(asking, network, length, precision, detect_cycles)
        result = summarise(asking, network, means, length)
        vars(result)["_tally"] = asking.tally
    for message in length.warnings(result.exact, bool(result.needed_slots)):
        warnings.warn(message, stacklevel=2)
    warn_if_below(result, result.lower_bound, "lower bound")
    return result


def with_options(
    policy: Any, wrappers: Any, observation: str | None, deterministic: bool | None
) -> Any:
    """The policy as it is, or `Wrapped` with those of the options that it needs."""
    if observation is not None:
        choice("observation", observation, OBSERVATIONS)
    if is_compiled(policy):
        if observation == "features":
            raise InputError("our policies and saved agents take the default observation")
        if deterministic not in (None, True):
            raise InputError(
                "our policies and saved agents do not sample; deterministic=False is for a model"
            )
        if wrappers is None:
            return policy
    if wrappers is None and observation is None and isinstance(policy, Wrapped):
        return policy if deterministic is None else policy._with_deterministic(deterministic)
    wrappers = () if wrappers is None else wrappers
    return Wrapped(policy, wrappers, observation=observation, deterministic=deterministic)


class _Plan:
    """Release 0.2.0's pickles of an `Evaluation` hold one of these, which nothing reads."""


def _replay(
    policy: Policy, network: Network, seed: int, *_: _Plan, warmup: int, slots: int
) -> Tally | None:
    simulation = CompiledSimulation(policy, network, np.random.default_rng(seed), tally=True)
    simulation.repeatable = False
    with working("Simulating again, to count the ages", warmup + slots):
        simulation.run(warmup)
        simulation.clear()
        simulation.run(slots)
    return simulation.tally


def measure(
    simulation: Simulation,
    network: Network,
    length: RunLength,
    precision: float | None,
    detect_cycles: bool,
) -> Means:
    slots = length.slots if precision is None else length.first_window()
    warmup = length.warmup(slots)
    simulation.repeatable &= detect_cycles
    with working("Simulating", warmup + slots) as task:
        simulation.run(warmup)
        while (means := by_batches(simulation, network, slots)) and slots < length.slots:
            allowed = (precision or 0) * float(means.penalties @ network.weights) / len(network)
            error = means.error or 0.0
            if error <= allowed < math.inf:
                break
            # The window so far becomes warm-up, so stopping does not depend on a lucky part.
            slots = length.window(int(slots * max(1.5 * (error / allowed) ** 2, 2)))
            task.total += slots
        if (
            detect_cycles
            and isinstance(simulation, PythonSimulation)
            and means is not None
            and np.isfinite(means.ages[1]).all()
            and simulation.accept_periodic_actions(slots)
        ):
            simulation.run(slots)
        return over_the_cycle(simulation, network) if means is None or simulation.period else means


def summarise(
    simulation: Simulation, network: Network, means: Means, length: RunLength
) -> Evaluation:
    totals, unserved, slots = simulation.totals, np.isinf(means.ages), means.slots
    rows = *means.ages, means.penalties
    aoiu, aoip, cost = (math.fsum(row * network.weights) / len(network) for row in rows)
    bound, throughputs = lower_bound(network).value, totals.taken_on[:-1] / slots
    if math.isclose(cost, bound, rel_tol=1e-11):
        cost = bound  # Meeting the bound must not look like beating it by a rounding error.
    held = totals.held / slots
    if not counts_held(simulation.arrays.model):
        held = np.array([totals.chosen[:-1].sum() / slots, throughputs @ mean_times(network)])
    short = throughputs + means.throughput_noise < network.min_throughputs
    return Evaluation(
        network=network,
        average_aoip=aoip if is_on(network, "penalties") else cost,
        average_penalty=cost,
        channel_share=float(held[0]) / network.channels,
        processor_share=min(float(held[1]) / (network.processors or len(network)), 1.0),
        average_aoiu=aoiu,
        standard_error=math.inf if math.isinf(cost) else means.error or 0.0,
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
        needed_slots=None if means.error is None else length.needed_instead_of(slots),
    )
