"""A user's own score for each node, compiled into a policy."""

import contextlib
import inspect
import math
import pickle
import random
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import cloudpickle
import numba
import numpy as np

from aoip_gym.catalogue.scenarios import NetworkLike
from aoip_gym.engine.policy import Policy
from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import allocation_free, inlined, uncached
from aoip_gym.jit.own_code import OwnCode, reason_of
from aoip_gym.jit.rules import BoundRule, Rule
from aoip_gym.model.blocks import (
    AOIP,
    AOIU,
    BUSY,
    PROGRESS,
    accepted_age,
    debt_of,
    entry,
    sample_age,
)
from aoip_gym.model.costs import penalty_at
from aoip_gym.model.links import arrival_chance
from aoip_gym.model.masks import Vacancies, can_help, free_processors, vacancies
from aoip_gym.model.parameters import Model, model_of
from aoip_gym.model.selector import NO_BID, Auction, new_auction, select, signed_bid
from aoip_gym.model.starts import first_state
from aoip_gym.network import Network, as_believed, mean_chances, mean_times
from aoip_gym.network.fields import EVERY_OPTION
from aoip_gym.relaxation import Relaxation, relax
from aoip_gym.relaxation.programme import optimal_intervals
from aoip_gym.signals.advantages import APPRAISAL_ROWS, GAIN, appraise
from aoip_gym.stored.recipes import State
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.checks import InputError, real, show, suggest


class ScoredNode(NamedTuple):
    """What a score is computed from. `IndexPolicy` describes the fields."""

    number: int
    aoiu: float
    busy: int
    progress: int
    aoip: float
    serving: float
    waiting: float
    sample_age: float
    next_sample: int
    chance: float
    debt: float
    accepted_age: float
    weight: float
    success_probability: float
    processing_time: float
    burst_length: float
    sample_period: int
    sample_phase: int
    sample_probability: float
    min_throughput: float
    rate: float
    advantage: float
    on_air: int
    battery: float
    penalty: float
    transmission_time: int
    battery_size: float
    harvest_probability: float
    free_channels: int
    free_processors: int
    misses: int


@bundle
class _NodeSettings(NamedTuple):
    """Those parameters of the nodes that the model lacks, or holds in other units."""

    processing_times: Floats
    burst_lengths: Floats
    sample_periods: Ints
    sample_phases: Ints
    sample_probabilities: Floats
    min_throughputs: Floats
    rates: Floats
    transmission_times: Ints
    battery_sizes: Floats
    harvest_probabilities: Floats


@bundle
class _Scoring(NamedTuple):
    model: Model
    settings: _NodeSettings
    relaxation: Relaxation | None
    appraisal: Floats
    auction: Auction
    least_bid: int


@inlined
def _node(
    states: Ints, env: int, node: int, parameters: _Scoring, free: Vacancies, processors: int
) -> ScoredNode:
    model = parameters.model
    settings = parameters.settings
    blocks = model.blocks
    aoip = float(states[env, AOIP, node])
    serving = states[env, blocks.serving if blocks.serving else PROGRESS, node]
    next_sample = states[env, blocks.next_sample, node] if blocks.next_sample else 1
    on_mains = settings.battery_sizes[node] == math.inf
    battery = math.inf if on_mains else float(states[env, blocks.battery, node])
    return ScoredNode(
        number=node,
        aoiu=float(states[env, AOIU, node]),
        busy=states[env, BUSY, node],
        progress=states[env, PROGRESS, node],
        aoip=aoip,
        serving=float(serving),
        waiting=float(entry(states, env, blocks.waiting, node)),
        sample_age=float(sample_age(states, env, node, blocks)),
        next_sample=next_sample,
        chance=arrival_chance(states, env, node, model, 0),
        debt=debt_of(states, env, node, blocks),
        accepted_age=float(accepted_age(states, env, node, blocks)),
        weight=model.weights[0, node],
        success_probability=model.success[0, node],
        processing_time=settings.processing_times[node],
        burst_length=settings.burst_lengths[node],
        sample_period=settings.sample_periods[node],
        sample_phase=settings.sample_phases[node],
        sample_probability=settings.sample_probabilities[node],
        min_throughput=settings.min_throughputs[node],
        rate=settings.rates[node],
        advantage=parameters.appraisal[GAIN, node],
        on_air=entry(states, env, blocks.on_air, node),
        battery=battery,
        penalty=penalty_at(model.options, 0, node, aoip),
        transmission_time=settings.transmission_times[node],
        battery_size=settings.battery_sizes[node],
        harvest_probability=settings.harvest_probabilities[node],
        free_channels=free.channels,
        free_processors=processors,
        misses=entry(states, env, blocks.misses, node),
    )


@allocation_free
def _write_advantages(
    states: Ints, env: int, model: Model, relaxation: Relaxation, room: Ints, out: Floats
) -> None:
    appraise(states, env, model, relaxation, relaxation.chains, 0, room, out)


@inlined
def _prepare(states: Ints, env: int, parameters: _Scoring, found: Relaxation | None) -> None:
    if found is not None:
        room = parameters.auction.bids  # No node has bid yet.
        _write_advantages(states, env, parameters.model, found, room, parameters.appraisal)


def _rule_for(score: Callable[[ScoredNode], float], eager: bool) -> Rule:
    """With `eager`, every node is scored, which lets the loop use SIMD."""

    def rule(states: Ints, parameters: _Scoring, memory: Ints, actions: Ints) -> None:
        size = states.shape[2]
        model = parameters.model
        auction = parameters.auction
        options = model.options
        for env in range(len(states)):
            _prepare(states, env, parameters, parameters.relaxation)
            free = vacancies(states, env, model, options, 0)
            # A node that lacks only a shared processor bids too, so that it can book one.
            if_spare = Vacancies(free.channels, processor_wait=0)
            processors = free_processors(states, env, options, 0)
            first_nan = size
            for node in range(size):
                bids = can_help(states, env, node, model, options, 0, if_spare)
                offer = NO_BID
                if eager or bids:
                    value = float(score(_node(states, env, node, parameters, free, processors)))
                    is_nan = value != value
                    offer = signed_bid(value, node) if bids & (not is_nan) else NO_BID
                    allowed = can_help(states, env, node, model, options, 0, free)
                    first_nan = min(first_nan, node if allowed & is_nan else size)
                auction.bids[node] = offer
            select(states, env, model, options, 0, auction, parameters.least_bid, actions[env])
            if first_nan < size:
                actions[env, 0] = -1 - first_nan

    return rule


@numba.njit
def _seed_compiled_code(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)


class IndexPolicy(Policy):
    """Sends the node with the highest ``score(node)``, among those that the action mask allows.

    With several channels it takes the next highest too. With shared processors, a node whose
    packet would find none is not sent, but books the next, and no lower score takes that.

    The score is compiled, along with the plain functions that it calls. The global values that it
    reads are frozen then. One that Numba cannot compile runs in Python, with a warning.

    Args:
        network: A network, a scenario's name or a file's path.
        score: A function of one node, which returns a number. Ties go to the lowest node.
        threshold: The policy idles unless a score is above this. A score of minus infinity
            always passes a node over.

    A node has these fields. A block that the network lacks has its neutral value.

    - The state: ``aoiu``, ``busy``, ``progress``, ``aoip``, ``serving``, ``waiting``,
      ``sample_age``, ``next_sample``, ``chance``, ``debt`` and ``misses``; and ``accepted_age``,
      the age of the last packet that the processor started on. Under known fading ``chance`` is the
      link's level, and under unknown fading its mean.
    - The parameters: ``number``, ``weight``, ``processing_time`` (the mean),
      ``success_probability``, ``burst_length``, ``sample_period``, ``sample_phase``,
      ``sample_probability`` and ``min_throughput``.
    - ``rate``: the node's packets per slot in the programme of the lower bound.
    - ``advantage``: what sending gains over waiting in the node's own problem, net of the prices.
    - ``on_air``, ``transmission_time``, ``battery`` and ``battery_size`` (both infinite on mains
      power), ``harvest_probability``, and ``penalty``, that of its present AoIP.
    - ``free_channels``, and ``free_processors`` for a packet that lands in this slot.
    """

    _supports = EVERY_OPTION

    def __init__(
        self, network: NetworkLike, score: Callable[[Any], float], *, threshold: float = -math.inf
    ) -> None:
        super().__init__(network)
        if not _takes_one_argument(score):
            raise InputError(f"score must be a function of one node, not {show(score)}")
        self.score = score
        self.threshold = real("threshold", threshold, -math.inf, math.inf)
        self._sees_debts = True
        self._parameters = _parameters_of(self.network, self.threshold)
        self._frozen: bytes | None = None
        self._try_once()
        try:
            self._compile()
        except Exception as error:  # Numba raises many kinds, on code that Python runs well.
            self._parameters = self._parameters._replace(relaxation=relax(self.network))
            self._rule = _rule_for(score, eager=False)
            self._compiled = False
            warnings.warn(
                "score cannot be compiled, so it runs in Python, far more slowly: "
                + reason_of(error),
                stacklevel=3,
            )

    def _try_once(self) -> None:
        """Name a misspelt field now, and in plain words."""
        free = Vacancies(self.network.channels, 0)
        processors = self.network.processors or self._size
        node = _node(first_state(self.network)[None], 0, 0, self._parameters, free, processors)
        try:
            with np.errstate(all="ignore"):
                value = self.score(node)
        except AttributeError as error:
            if error.obj is not node:
                raise
            hint = suggest(error.name, ScoredNode._fields)
            raise InputError(f"a node has no field {error.name!r}; {hint}") from None
        except (ArithmeticError, ValueError):  # Compiled, these give infinity or NaN.
            return
        if not isinstance(value, int | float | np.number | np.bool_):
            raise InputError(f"score must return a number, not {show(value)}")

    def _compile(self) -> None:
        code = OwnCode(self.score)
        if "advantage" in code.words:
            self._parameters = self._parameters._replace(relaxation=relax(self.network))
        self._random = any("random" in word for word in code.words)
        self._rule = uncached(_rule_for(code.function, eager=not self._random))
        BoundRule(self._rule, self._parameters).compile()
        # A copy must see the globals as they were when this was compiled.
        with contextlib.suppress(pickle.PicklingError, TypeError):
            self._frozen = cloudpickle.dumps(self.score)

    def _new_memory(self, count: int, rng: np.random.Generator | None = None) -> Ints:
        if self._random and rng is not None:
            _seed_compiled_code(int(rng.integers(2**32)))
        return super()._new_memory(count)

    def _private_parameters(self) -> _Scoring:
        return super()._private_parameters()._replace(appraisal=self._parameters.appraisal.copy())

    def _check_actions(self, actions: Ints) -> None:
        if (worst := actions.min(initial=0)) < 0:
            raise InputError(f"score returned NaN for node {-1 - worst}")

    def _recipe_arguments(self) -> State:
        return super()._recipe_arguments() | {
            "score": self._frozen or cloudpickle.dumps(self.score)
        }

    def _follow_recipe(self, arguments: State) -> None:
        super()._follow_recipe(arguments | {"score": cloudpickle.loads(arguments["score"])})


def _takes_one_argument(score: Any) -> bool:
    try:
        inspect.signature(score).bind(None)
    except TypeError:
        return False
    except ValueError:  # Some functions written in C have no signature.
        pass
    return True


def _parameters_of(network: Network, threshold: float) -> _Scoring:
    links = zip(network.burst_lengths, mean_chances(network), strict=True)
    settings = _NodeSettings(
        processing_times=mean_times(network),
        burst_lengths=np.array([length or 1 / success for length, success in links], float),
        sample_periods=np.array(network.sample_periods),
        sample_phases=np.array(network.sample_phases),
        sample_probabilities=np.array(network.sample_probabilities, float),
        min_throughputs=np.array(network.min_throughputs, float),
        rates=1 / optimal_intervals(as_believed(network)),
        transmission_times=np.array(network.transmission_times),
        battery_sizes=np.array([size or math.inf for size in network.battery_sizes], float),
        harvest_probabilities=np.array(network.harvest_probabilities, float),
    )
    return _Scoring(
        model=model_of(network),
        settings=settings,
        relaxation=None,
        appraisal=np.zeros((APPRAISAL_ROWS, len(network))),
        auction=new_auction(len(network)),
        least_bid=signed_bid(threshold, 0),
    )
