"""What `evaluate` returns, and how it is put in words."""

import functools
import math
import warnings
from dataclasses import dataclass, field

import numpy as np

from aoip_gym.engine.simulation import CompiledSimulation
from aoip_gym.engine.tally import Tally
from aoip_gym.network import Network, is_on, listed_nodes
from aoip_gym.stored import upgrading
from aoip_gym.stored.recipes import FORMAT_VERSION, VERSION_KEY, State, check_version
from aoip_gym.support.arrays import Floats
from aoip_gym.support.checks import InputError, real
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
        lower_bound: The paper's bound, kept true under every option. NaN in a `CustomEnv`,
            where it need not hold.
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
        own_cost: Whether `average_penalty` is the cost that a `CustomEnv` defines.
        feedback: Under random access, what the nodes learn. None if there is a scheduler.
        collision_share: The share of slots in which two nodes sent on one channel.
        settled: False if the cost was still drifting as the runs ended, so that it is no long-run
            mean. It is checked in a `CustomEnv` and under random access.
        hand_over: The rule that acted in an agent's place, always or at times.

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
    own_cost: bool = False
    feedback: str | None = None
    collision_share: float = 0.0
    settled: bool = True
    hand_over: str | None = None

    def __getstate__(self) -> State:
        state: State = {VERSION_KEY: FORMAT_VERSION} | vars(self)
        if "_tally" in state:
            state["_tally"] = self._tally._asdict()
            del state["_tally"]["last_ages"]  # Only a run needs them.
        return state

    def __setstate__(self, state: State) -> None:
        check_version(state, type(self))
        vars(self).update(state if VERSION_KEY in state else upgrading.evaluation(state))
        vars(self).pop(VERSION_KEY, None)
        if "_tally" in state:
            vars(self)["_tally"] = Tally(**state["_tally"], last_ages=np.zeros(0, np.int64))

    @functools.cached_property
    def _tally(self) -> Tally:
        """Play the same run again, and count how often each node has each age."""
        if "_run" not in vars(self):
            raise InputError("this result holds only averages; evaluate the policy again")
        run = vars(self)["_run"]
        rng = np.random.default_rng(run["seed"])
        simulation = CompiledSimulation(run["policy"], self.network, rng, tally=True)
        simulation.repeatable = False
        with working("Simulating again, to count the ages", self.warmup + self.slots):
            simulation.run(self.warmup)
            simulation.clear()
            simulation.run(self.slots)
        del vars(self)["_run"]
        assert simulation.tally is not None
        return simulation.tally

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
    def bounded(self) -> bool:
        """Whether the network's bounds apply, which in a `CustomEnv` they do not."""
        return not math.isnan(self.lower_bound)

    @property
    def ratio(self) -> float:
        """`average_penalty` over `lower_bound`. Over a bound of 0 it is infinite, or else 1."""
        if self.lower_bound:
            return self.average_penalty / self.lower_bound
        return math.inf if self.average_penalty else 1.0

    def __str__(self) -> str:
        name = cost_name(self)
        if math.isinf(self.average_penalty):
            return f"{name} is infinite: {starvation(self)}"
        error = "(exact)" if self.exact else f"+/- {self.standard_error:.2g}"
        text = f"{name} {self.average_penalty:.6g} {error}"
        if self.lower_bound == 0:
            text += ", over a lower bound of 0"
        elif self.bounded:
            text += f", {self.ratio:.4f} x the lower bound"
        if self.feedback is not None:
            text += f", collisions in {self.collision_share:.1%} of slots"
        if self.hand_over:
            text += f", as {self.hand_over}"
        if self.starved:
            text += f"; it {starvation(self)}"
        if self.unmet:
            text += f", but it {shortfall(self)}"
        if self.needed_slots:
            text += f" (unreliable: rare events need slots={self.needed_slots})"
        elif not self.settled:
            text += " (unreliable: the cost has not settled)"
        elif is_below(self, self.lower_bound):
            text += " (unreliable: it is below the bound)"
        return text


def cost_name(result: Evaluation) -> str:
    """What `average_penalty` is a mean of."""
    if result.own_cost:
        return "Mean cost"
    return "Mean penalty" if is_on(result.network, "penalties") else "AWSAoIP"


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
