"""Long runs of one policy, with running totals and detection of cycles."""

import functools
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numba
import numpy as np

from aoip_gym.engine.policy import Constants, Policy, Rule
from aoip_gym.engine.tally import Tally, count_slot, new_tally
from aoip_gym.model.blocks import AOIP, AOIU
from aoip_gym.model.draws import advance
from aoip_gym.model.dynamics import can_help
from aoip_gym.model.parameters import Model, model_of
from aoip_gym.model.starts import first_state
from aoip_gym.network import Network, is_random
from aoip_gym.support.arrays import Ints, aligned_zeros
from aoip_gym.support.compiling import inlined, is_interpreted, lean
from aoip_gym.support.progress import advance_by
from aoip_gym.support.streams import new_stream

_SECONDS_PER_CALL = 0.05  # Python sees Ctrl-C only between calls of a kernel.
_MAX_INTERPRETED, _SLOT_OVERHEAD = 4000, 3  # In nodes times slots: about a twentieth of a second.


class Totals(NamedTuple):
    """What a run has counted, for each node. The last entry belongs to the idle action."""

    aoiu: Ints
    aoip: Ints
    max_aoip: Ints
    chosen: Ints
    wasted: Ints
    taken_on: Ints  # Packets that a processor took, less those that they displaced.


class Run(NamedTuple):
    """The arrays of one run. `record` is a ring of the latest actions, of a length 2**k."""

    model: Model
    states: Ints
    saved_states: Ints
    streams: Ints
    totals: Totals
    tally: Tally | None
    record: Ints
    actions: Ints


@inlined
def _equal(first: Ints, second: Ints, rows: int) -> bool:
    for row in range(rows):
        for column in range(first.shape[1]):
            if first[row, column] != second[row, column]:
                return False
    return True


@inlined
def _play(run: Run, slot: int, action: int) -> bool:
    states, totals, model = run.states, run.totals, run.model
    if action < states.shape[2]:
        totals.wasted[action] += not can_help(states, 0, action, model, model.options, 0)
    _, added = advance(states, 0, action, model, model.options, 0, run.streams)
    for node in range(states.shape[2]):
        aoip = states[0, AOIP, node]
        totals.aoiu[node] += states[0, AOIU, node]
        totals.aoip[node] += aoip
        totals.max_aoip[node] = max(totals.max_aoip[node], aoip)
    totals.chosen[action] += 1
    totals.taken_on[action] += added
    count_slot(run.tally, states)
    run.record[slot & (len(run.record) - 1)] = action
    return _equal(states[0], run.saved_states, len(run.saved_states))


@lean
def play_slot(run: Run, slot: int, action: int) -> bool:
    """Play and count one slot, and say whether the state is the saved one."""
    return _play(run, slot, action)


@lean
def _play_rule(
    rule: Rule, parameters: Any, memory: Ints, saved: Ints, run: Run, start: int, stop: int
) -> tuple[int, bool]:
    for slot in range(start, stop):
        rule(run.states, parameters, memory, run.actions)
        if run.actions[0] < 0:
            return slot, False
        if _play(run, slot, run.actions[0]) and _equal(memory, saved, 1):
            return slot + 1, True
    return stop, False


class Simulation:
    """One run from the first slot.

    Attributes:
        slot: How many slots have been played.
        repeatable: Whether a repeated state proves a cycle.
        period: The length of the cycle, once one has been found.
    """

    def __init__(
        self, network: Network, rng: np.random.Generator, record: int, tally: bool, sees_debts: bool
    ) -> None:
        model, size = model_of(network), len(network)
        streams = np.array([new_stream(rng)], dtype=np.int64)
        first = first_state(model, 0, rng)
        self.state = aligned_zeros(*first.shape)
        self.state[:] = first
        self.totals = Totals(*(aligned_zeros(size + 1) for _ in Totals._fields))
        self.tally = new_tally(size) if tally else None
        # Debts are the last block. Those of a policy that cannot see them need not repeat.
        compared = first.shape[0] - (model.blocks.debt > 0 and not sees_debts)
        self.arrays = Run(
            model,
            self.state[None],
            np.zeros((compared, size), dtype=np.int64),
            streams,
            self.totals,
            self.tally,
            np.zeros(1 << (record - 1).bit_length(), dtype=np.int64),
            np.zeros(1, dtype=np.int64),
        )
        self.slot = self.period = 0
        self.repeatable = not is_random(network)
        self._saved_at = 0
        self._next_save = 1
        self._slots_per_call = 1

    def _advance(self, stop: int) -> bool:
        """Play up to slot `stop`. End early, with True, when the saved state comes back."""
        raise NotImplementedError

    def _save(self) -> None:
        self.arrays.saved_states[:] = self.state[: len(self.arrays.saved_states)]
        self._saved_at = self.slot

    def clear(self) -> None:
        """Begin to count anew."""
        for each in self.totals:
            each[:] = 0
        if self.tally is not None:
            self.tally.clear()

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
            advance_by(self.slot - before)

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


class _Patience(dict[Rule, int]):
    """The work that each rule has done uncompiled in this process.

    A small network often repeats before a rule could have been compiled.
    """

    def covers(self, rule: Any, work: int) -> bool:
        self[rule] = self.get(rule, 0) + work
        return not is_interpreted() and not rule.signatures and self[rule] <= _MAX_INTERPRETED


_PATIENCE = _Patience()


class CompiledSimulation(Simulation):
    """A run of one of our policies, wholly in compiled code."""

    def __init__(
        self,
        policy: Policy,
        network: Network,
        rng: np.random.Generator,
        record: int = 1,
        tally: bool = False,
    ) -> None:
        policy._check_network(network)
        super().__init__(network, rng, record, tally, policy._sees_debts)
        self.repeatable &= not policy._random
        self._policy, self._parameters = policy, policy._private_parameters()
        self._memory = policy._new_memory(1, rng)
        self._saved_memory = self._memory.copy()
        simple = isinstance(self._parameters, Constants) and self.arrays.model.options is None
        self._may_interpret = simple and self.repeatable and not tally

    @functools.cached_property
    def _loop(self) -> Callable[..., tuple[int, bool]]:
        if is_interpreted():
            return _play_rule
        return _loop_for(numba.typeof(self._parameters), numba.typeof(self.arrays))

    def _save(self) -> None:
        super()._save()
        self._saved_memory[:] = self._memory

    def _advance(self, stop: int) -> bool:
        rule: Any = self._policy._rule
        arguments = self._parameters, self._memory, self._saved_memory, self.arrays, self.slot
        work = (stop - self.slot) * (self.state.shape[1] + _SLOT_OVERHEAD)
        if self._may_interpret and _PATIENCE.covers(rule, work):
            self.slot, repeated = cast(Any, _play_rule).py_func(rule.py_func, *arguments, stop)
        else:
            self.slot, repeated = self._loop(rule, *arguments, stop)
        self._policy._check_actions(self.arrays.actions)
        return repeated


@lean
def _find_borders(actions: Ints, borders: Ints) -> None:
    for end in range(1, len(actions)):
        border = borders[end - 1]
        while border and actions[end] != actions[border]:
            border = borders[border - 1]
        borders[end] = border + (actions[end] == actions[border])


def shortest_period(actions: Ints) -> int:
    """The least shift that maps `actions` onto itself (by the Knuth-Morris-Pratt borders)."""
    borders = np.zeros(len(actions), dtype=np.int64)
    _find_borders(actions, borders)
    return len(actions) - int(borders[-1])
