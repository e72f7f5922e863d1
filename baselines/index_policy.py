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

from aoip_gym.engine.policy import Policy, Rule, bidder, signed_bid
from aoip_gym.model.blocks import AOIP, AOIU, BUSY, PROGRESS, accepted_age, debt_of, sample_age
from aoip_gym.model.dynamics import arrival_chance, can_help
from aoip_gym.model.parameters import Model, model_of
from aoip_gym.model.starts import first_state
from aoip_gym.network import Network, mean_times
from aoip_gym.relaxation import Relaxation, relax
from aoip_gym.relaxation.advantages import appraise_all
from aoip_gym.relaxation.rates import optimal_intervals
from aoip_gym.scenarios import NetworkLike
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.checks import InputError, real, show, suggest
from aoip_gym.support.compiling import inlined, is_interpreted, lean
from aoip_gym.support.own_code import OwnCode, reason_of

_NO_BID = -(2**63)


class Node(NamedTuple):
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


class _Fixed(NamedTuple):
    """The last fields of `Node`, for every node."""

    processing_times: Floats
    burst_lengths: Floats
    sample_periods: Ints
    sample_phases: Ints
    sample_probabilities: Floats
    min_throughputs: Floats
    rates: Floats


class _Parameters(NamedTuple):
    model: Model
    fixed: _Fixed
    relaxation: Relaxation | None
    advantages: Floats  # With a second row to work in.
    least_bid: int


@inlined
def _node(states: Ints, env: int, node: int, parameters: _Parameters) -> Node:
    model, fixed, blocks = parameters.model, parameters.fixed, parameters.model.blocks
    return Node(
        node,
        float(states[env, AOIU, node]),
        states[env, BUSY, node],
        states[env, PROGRESS, node],
        float(states[env, AOIP, node]),
        float(states[env, blocks.serving if blocks.serving else PROGRESS, node]),
        float(states[env, blocks.waiting, node] if blocks.waiting else 0),
        float(sample_age(states, env, node, blocks)),
        states[env, blocks.next_sample, node] if blocks.next_sample else 1,
        arrival_chance(states, env, node, model, 0),
        debt_of(states, env, node, blocks),
        float(accepted_age(states, env, node, blocks)),
        model.weights[0, node],
        model.success[0, node],
        fixed.processing_times[node],
        fixed.burst_lengths[node],
        fixed.sample_periods[node],
        fixed.sample_phases[node],
        fixed.sample_probabilities[node],
        fixed.min_throughputs[node],
        fixed.rates[node],
        parameters.advantages[0, node],
    )


@lean
def _write_advantages(
    states: Ints, env: int, model: Model, relaxation: Relaxation, out: Floats
) -> None:
    tables, chains = relaxation.tables, relaxation.chains
    appraise_all(states, env, model, relaxation, tables, chains, 0, out[0], out[1])


@inlined
def _prepare(states: Ints, env: int, parameters: _Parameters, found: Relaxation | None) -> None:
    if found is not None:
        _write_advantages(states, env, parameters.model, found, parameters.advantages)


def _rule_for(score: Callable[[Node], float], eager: bool) -> Rule:
    """With `eager`, every node is scored, which lets the loop use SIMD."""

    def rule(states: Ints, parameters: _Parameters, memory: Ints, actions: Ints) -> None:
        size, model = states.shape[2], parameters.model
        for env in range(len(states)):
            _prepare(states, env, parameters, parameters.relaxation)
            best, broken = _NO_BID, size
            for node in range(size):
                allowed = can_help(states, env, node, model, model.options, 0)
                if eager or allowed:
                    value = float(score(_node(states, env, node, parameters)))
                    broken = min(broken, node if allowed & (value != value) else size)
                    best = max(best, signed_bid(value, node) if allowed else _NO_BID)
            chosen = bidder(best) if best > parameters.least_bid else size
            actions[env] = chosen if broken == size else -1 - broken

    return rule


@numba.njit
def _seed_compiled_code(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)


class IndexPolicy(Policy):
    """Sends the node with the highest ``score(node)``, among those that the action mask allows.

    The score is compiled, along with the plain functions that it calls. The global values that it
    reads are frozen then. One that Numba cannot compile runs in Python, with a warning.

    Args:
        network: A network, a scenario's name or a file's path.
        score: A function of one node, which returns a number. Ties go to the lowest node.
        threshold: The policy idles unless a score is above this. A score of minus infinity
            always passes a node over.

    A node has these fields. A block that the network lacks has its neutral value.

    - The state: ``aoiu``, ``busy``, ``progress``, ``aoip``, ``serving``, ``waiting``,
      ``sample_age``, ``next_sample``, ``chance`` and ``debt``; and ``accepted_age``, the age of
      the last packet that the processor started on.
    - The parameters: ``number``, ``weight``, ``processing_time`` (the mean),
      ``success_probability``, ``burst_length``, ``sample_period``, ``sample_phase``,
      ``sample_probability`` and ``min_throughput``.
    - ``rate``: the node's packets per slot in the programme of the lower bound.
    - ``advantage``: what sending gains over waiting in the node's own problem, net of the price.
    """

    def __init__(
        self, network: NetworkLike, score: Callable[[Any], float], *, threshold: float = -math.inf
    ) -> None:
        super().__init__(network)
        if not _takes_one_argument(score):
            raise InputError(f"score must be a function of one node, not {show(score)}")
        self.score, self.threshold = score, real("threshold", threshold, -math.inf, math.inf)
        self._sees_debts = True
        self._parameters = _parameters_of(self.network, self.threshold)
        self._frozen: bytes | None = None
        self._try_once()
        try:
            self._compile()
        except Exception as error:  # Numba raises many kinds, on code that Python runs well.
            self._parameters = self._parameters._replace(relaxation=relax(self.network))
            self._rule, self._compiled = _rule_for(score, eager=False), False
            warnings.warn(
                "score cannot be compiled, so it runs in Python, far more slowly: "
                + reason_of(error),
                stacklevel=2,
            )

    def _try_once(self) -> None:
        """Name a misspelt field now, and in plain words."""
        node = _node(first_state(self._parameters.model)[None], 0, 0, self._parameters)
        try:
            with np.errstate(all="ignore"):
                value = self.score(node)
        except AttributeError as error:
            if error.obj is not node:
                raise
            hint = suggest(error.name, Node._fields)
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
        self._rule = _rule_for(code.function, eager=not self._random)
        if not is_interpreted():
            arrays = [numba.types.Array(numba.int64, rank, "C") for rank in (3, 2, 1)]
            signature = numba.void(arrays[0], numba.typeof(self._parameters), *arrays[1:])
            options = {"nogil": True, "error_model": "numpy", "_nrt": False}
            self._rule = numba.njit(signature, **options)(self._rule)
        # A copy must see the globals as they were when this was compiled.
        with contextlib.suppress(pickle.PicklingError, TypeError):
            self._frozen = cloudpickle.dumps(self.score)

    def _new_memory(self, count: int, rng: np.random.Generator | None = None) -> Ints:
        if self._random and rng is not None:
            _seed_compiled_code(int(rng.integers(2**32)))
        return super()._new_memory(count)

    def _private_parameters(self) -> _Parameters:
        return self._parameters._replace(advantages=np.zeros((2, self._size)))

    def _check_actions(self, actions: Ints) -> None:
        if (worst := actions.min(initial=0)) < 0:
            raise InputError(f"score returned NaN for node {-1 - worst}")

    def __reduce__(self) -> tuple[Any, ...]:
        score = self._frozen or cloudpickle.dumps(self.score)
        return _rebuilt, (self.network, score, self.threshold)


def _takes_one_argument(score: Any) -> bool:
    try:
        inspect.signature(score).bind(None)
    except TypeError:
        return False
    except ValueError:  # Some functions written in C have no signature.
        pass
    return True


def _rebuilt(network: Network, score: bytes, threshold: float) -> IndexPolicy:
    return IndexPolicy(network, cloudpickle.loads(score), threshold=threshold)


def _parameters_of(network: Network, threshold: float) -> _Parameters:
    links = zip(network.burst_lengths, network.success_probabilities, strict=True)
    fixed = _Fixed(
        mean_times(network),
        np.array([length or 1 / success for length, success in links]),
        *(np.array(getattr(network, name)) for name in _Fixed._fields[2:-1]),
        1 / optimal_intervals(network),
    )  # type: ignore[call-arg]
    advantages = np.zeros((2, len(network)))
    return _Parameters(model_of(network), fixed, None, advantages, signed_bid(threshold, 0))
