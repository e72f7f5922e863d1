"""Long runs of one policy, with running totals and detection of cycles."""

import functools
import inspect
import operator
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from aoip_gym.engine.batch import Batch
from aoip_gym.engine.policy import Policy, Rule
from aoip_gym.model.dynamics import AOIP, AOIU, advance, block_count, initial_states, new_stream
from aoip_gym.network import ON_BUSY, Network, as_arrays, is_lossy
from aoip_gym.relaxation.features import FEATURE_COUNT
from aoip_gym.support.arrays import CACHE_LINE, Floats, Ints, aligned_zeros
from aoip_gym.support.checks import InputError, show
from aoip_gym.support.compiling import inlined, kernel, lean

# The rows of `Simulation.totals`. Its last column belongs to the idle action.
AOIU_SUM, AOIP_SUM, AOIP_MAX, CHOSEN, MET_BUSY = range(5)

_SECONDS_PER_CALL = 0.05  # Python sees Ctrl-C only between calls of a kernel.


class Run(NamedTuple):
    """The arrays of one run. `record` is a ring of the latest actions, of a length 2**k."""

    states: Ints
    saved_states: Ints
    times: Ints
    success: Floats
    on_busy: int
    streams: Ints
    totals: Ints
    record: Ints
    actions: Ints


@inlined
def _equal(first: Ints, second: Ints) -> bool:
    for row in range(first.shape[0]):
        for column in range(first.shape[1]):
            if first[row, column] != second[row, column]:
                return False
    return True


@lean
def _play(run: Run, slot: int, action: int) -> bool:
    """Play and count one slot, and say whether the state is the saved one."""
    states, totals = run.states, run.totals
    met_busy, _ = advance(states, 0, action, run.times, run.success, 0, run.on_busy, run.streams)
    for node in range(states.shape[2]):
        aoip = states[0, AOIP, node]
        totals[AOIU_SUM, node] += states[0, AOIU, node]
        totals[AOIP_SUM, node] += aoip
        totals[AOIP_MAX, node] = max(totals[AOIP_MAX, node], aoip)
    totals[CHOSEN, action] += 1
    totals[MET_BUSY, action] += met_busy
    run.record[slot & (len(run.record) - 1)] = action
    return _equal(states[0], run.saved_states[0])


@lean
def _play_rule(
    rule: Rule, parameters: Any, memory: Ints, saved: Ints, run: Run, start: int, stop: int
) -> tuple[int, bool]:
    for slot in range(start, stop):
        rule(run.states, parameters, memory, run.actions)
        if _play(run, slot, run.actions[0]) and _equal(memory, saved):
            return slot + 1, True
    return stop, False


class Simulation:
    """One run from the paper's first slot.

    Attributes:
        totals: What has been counted so far, for each action.
        slot: How many slots have been played.
        repeatable: Whether a repeated state proves a cycle.
        period: The length of the cycle, once one has been found.
    """

    def __init__(self, network: Network, rng: np.random.Generator, record: int) -> None:
        times, _, success = as_arrays(network)
        states = initial_states(network)
        columns = len(network) + 1
        totals = aligned_zeros(5, columns + -columns % (CACHE_LINE // 8))  # Aligns every row.
        self.totals = totals[:, :columns]
        self.arrays = Run(
            states,
            np.zeros_like(states),
            times[None],
            success[None],
            ON_BUSY.index(network.on_busy),
            np.array([new_stream(rng)], dtype=np.int64),
            totals,
            np.zeros(1 << (record - 1).bit_length(), dtype=np.int64),
            np.zeros(1, dtype=np.int64),
        )
        self.slot = self.period = 0
        self.repeatable = not is_lossy(network)
        self._saved_at = 0
        self._next_save = 1
        self._slots_per_call = 1

    def _advance(self, stop: int) -> bool:
        """Play up to slot `stop`. End early, with True, when the saved state comes back."""
        raise NotImplementedError

    def _save(self) -> None:
        self.arrays.saved_states[:] = self.arrays.states
        self._saved_at = self.slot

    def run(self, slots: int) -> None:
        """Play `slots` slots, or until a cycle is first found (Brent's method)."""
        end = self.slot + slots
        while self.slot < end:
            watching = self.repeatable and not self.period
            if watching and self.slot >= self._next_save:
                self._save()
                self._next_save = 2 * self.slot
            stop = min(end, self.slot + self._slots_per_call, self._next_save if watching else end)
            before, began = self.slot, time.perf_counter()
            if self._advance(stop):
                self.period = self.slot - self._saved_at
                self.arrays.saved_states[:] = 0  # No state equals this.
                return
            speed = (self.slot - before) / (time.perf_counter() - began + 1e-6)
            self._slots_per_call = 1 + int(speed * _SECONDS_PER_CALL)

    def recent_actions(self, count: int) -> Ints:
        """The last `count` actions, or as many as the record holds."""
        record = self.arrays.record
        count = min(count, len(record), self.slot)
        return record[np.arange(self.slot - count, self.slot) % len(record)]


@functools.cache
def _loop_for(parameters: Any, run: Any) -> Callable[..., tuple[int, bool]]:
    """`_play_rule` for any rule with such parameters. Typed so, it can be cached on disk."""
    states, memory, actions = (numba.types.Array(numba.int64, rank, "C") for rank in (3, 2, 1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", numba.NumbaExperimentalFeatureWarning)
        rule = numba.types.FunctionType(numba.void(states, parameters, memory, actions))
        loop: Any = _play_rule
        return loop.compile((rule, parameters, memory, memory, run, numba.int64, numba.int64))


class CompiledSimulation(Simulation):
    """A run of one of our policies, wholly in compiled code."""

    def __init__(
        self, policy: Policy, network: Network, rng: np.random.Generator, record: int = 1
    ) -> None:
        own = policy.network
        if own.processing_times != network.processing_times:
            raise InputError(f"this {type(policy).__name__} was built for another network, {own}")
        if block_count(own) > block_count(network):
            raise InputError(f"this {type(policy).__name__} was built for a network with queues")
        super().__init__(network, rng, record)
        self.repeatable &= not policy._random
        self._policy = policy
        self._memory = policy._new_memory(1, rng)
        self._saved_memory = self._memory.copy()
        self._loop = _loop_for(numba.typeof(policy._parameters), numba.typeof(self.arrays))

    def _save(self) -> None:
        super()._save()
        self._saved_memory[:] = self._memory

    def _advance(self, stop: int) -> bool:
        rule, parameters = self._policy._rule, self._policy._parameters
        self.slot, repeated = self._loop(
            rule, parameters, self._memory, self._saved_memory, self.arrays, self.slot, stop
        )
        return repeated


class PythonSimulation(Simulation):
    """A run of any object with ``predict``, or of a function of the observation.

    Such code may hide a counter or a random generator, so a repeated state proves nothing
    until `accept_periodic_actions`. Plain Stable-Baselines3 models are known to hide neither.
    """

    _RECORD = 2**20

    def __init__(
        self, policy: Any, network: Network, rng: np.random.Generator, observation: str | None
    ) -> None:
        if isinstance(policy, type) or not (hasattr(policy, "predict") or callable(policy)):
            raise InputError(
                "policy must be a built policy such as MaxWeight(network), a Stable-Baselines3 "
                f"model or a function of the observation, not {show(policy)}"
            )
        super().__init__(network, rng, self._RECORD)
        shape = getattr(getattr(policy, "observation_space", None), "shape", None)
        if observation is None:
            observation = "features" if shape == (FEATURE_COUNT * len(network),) else "default"
        self._batch = Batch(1, np.inf, network, observation=observation)
        self._batch.states = self.arrays.states
        expected = self._batch.spaces()[0].shape
        if shape not in (None, expected):
            raise InputError(
                f"the model takes observations of shape {shape}, but this network's have {expected}"
            )
        actions = getattr(getattr(policy, "action_space", None), "n", len(network) + 1)
        if actions != len(network) + 1:
            raise InputError(
                f"the model is for {actions - 1} nodes, and the network has {len(network)}"
            )
        self._policy, self._state = policy, None
        self._predict = getattr(policy, "predict", None)
        declared = inspect.signature(self._predict or (lambda: None)).parameters.values()
        self._takes = {each.name for each in declared}
        if any(each.kind is each.VAR_KEYWORD for each in declared):
            self._takes |= {"state", "episode_start", "deterministic"}
        self._reliable = self.repeatable
        self.repeatable &= _is_plain_model(policy)
        self._action_period = 1

    def _choose(self) -> Any:
        observations, masks = self._batch.observe()
        if self._predict is None:
            return self._policy(observations[0])
        offered = {
            "state": self._state,
            "episode_start": np.array([self.slot == 0]),
            "deterministic": True,
            "action_masks": masks[0].view(np.bool_),
        }
        taken = {name: value for name, value in offered.items() if name in self._takes}
        answer = self._predict(observations[0], **taken)
        if isinstance(answer, tuple):
            answer, self._state = answer
        return answer

    def _advance(self, stop: int) -> bool:
        while self.slot < stop:
            answer = self._choose()
            try:
                action = operator.index(answer)
            except TypeError:
                action = -1
            if not 0 <= action <= self._batch.size:
                raise InputError(f"slot {self.slot + 1}: {self._batch.wrong_action(answer)}")
            repeated = _play(self.arrays, self.slot, action)
            self.slot += 1
            if repeated and (self.slot - self._saved_at) % self._action_period == 0:
                return True
        return False

    def accept_periodic_actions(self, slots: int) -> bool:
        """Begin to look for a cycle if the last `slots` actions repeated at least four times."""
        if self.repeatable or not self._reliable:
            return False
        actions = self.recent_actions(slots)
        self._action_period = shortest_period(actions)
        self.repeatable = 4 * self._action_period <= len(actions)
        return self.repeatable


def _is_plain_model(policy: Any) -> bool:
    """Whether this is a feed-forward Stable-Baselines3 model with the library's own `predict`."""
    base = sys.modules.get("stable_baselines3.common.base_class")
    return (
        base is not None
        and isinstance(policy, base.BaseAlgorithm)
        and not hasattr(policy.policy, "lstm_actor")
        and all(
            getattr(each.predict, "__module__", "").startswith(("stable_baselines3", "sb3_contrib"))
            for each in (policy, policy.policy)
        )
    )


@kernel
def shortest_period(actions: Ints) -> int:
    """The least shift that maps `actions` onto itself (by the Knuth-Morris-Pratt borders)."""
    borders = np.zeros(len(actions), dtype=np.int64)
    for end in range(1, len(actions)):
        border = borders[end - 1]
        while border and actions[end] != actions[border]:
            border = borders[border - 1]
        borders[end] = border + (actions[end] == actions[border])
    return len(actions) - borders[-1]
