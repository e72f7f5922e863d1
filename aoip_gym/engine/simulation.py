"""Long runs of one policy, with running totals and detection of cycles."""

import time
from typing import Any, NamedTuple, cast

import numpy as np

from aoip_gym.engine.policy import Constants, Policy
from aoip_gym.engine.tally import Tally, count_slot, new_tally
from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import allocation_free, inlined, is_interpreted
from aoip_gym.jit.rules import BoundRule, Rule, follow
from aoip_gym.jit.streams import new_stream
from aoip_gym.model.blocks import AOIP, AOIU
from aoip_gym.model.channels import on_air
from aoip_gym.model.costs import penalty
from aoip_gym.model.dynamics import in_service, play
from aoip_gym.model.links import draw_first_levels
from aoip_gym.model.masks import is_wasteful
from aoip_gym.model.parameters import (
    PREEMPT,
    Layout,
    Model,
    Options,
    channel_count,
    extends,
    layout_of,
    model_of,
)
from aoip_gym.model.starts import first_state, with_missed_samples
from aoip_gym.model.world import TAKEN_ON, Hidden, Traffic, World, world_around
from aoip_gym.network import Network, is_random
from aoip_gym.support.arrays import Floats, Ints, aligned_zeros
from aoip_gym.support.progress import advance_by

_SECONDS_PER_CALL = 0.05  # Python sees Ctrl-C only between calls of a kernel.
_MAX_INTERPRETED = 4000  # In nodes times slots: about a twentieth of a second.
_SLOT_OVERHEAD = 3  # A slot itself takes as long as so many nodes.


@bundle
class Totals(NamedTuple):
    """What a run has counted, for each node. The last entry belongs to the idle action.

    Attributes:
        taken_on: Packets that a processor took, less those that they displaced.
        penalties: Counted only if the network has penalties.
        channels_held: One number, like `processors_held`: their slots in use, if `counts_held`.
    """

    aoiu: Ints
    aoip: Ints
    max_aoip: Ints
    chosen: Ints
    wasted: Ints
    taken_on: Ints
    penalties: Floats
    channels_held: Ints
    processors_held: Ints


def _new_totals(size: int) -> Totals:
    return Totals(
        aoiu=aligned_zeros(size + 1),
        aoip=aligned_zeros(size + 1),
        max_aoip=aligned_zeros(size + 1),
        chosen=aligned_zeros(size + 1),
        wasted=aligned_zeros(size + 1),
        taken_on=aligned_zeros(size + 1),
        penalties=np.zeros(size + 1),
        channels_held=aligned_zeros(1),
        processors_held=aligned_zeros(1),
    )


@bundle
class Run(NamedTuple):
    """The arrays of one run.

    Attributes:
        states: With the next three, the `World` of one environment.
        saved_states: An earlier state. If it comes back, the run has found a cycle.
        unseen: A block that need not repeat, or -1. It is the debts, if the policy cannot see them.
        record: A ring of the latest actions, of a length 2**k. Several channels give one digest.
    """

    model: Model
    states: Ints
    actions: Ints
    traffic: Traffic
    hidden: Hidden
    saved_states: Ints
    unseen: int
    totals: Totals
    tally: Tally | None
    record: Ints


@inlined
def _equal(first: Ints, second: Ints, passed_over: int) -> bool:
    for row in range(len(first)):
        if row == passed_over:
            continue
        for column in range(first.shape[1]):
            if first[row, column] != second[row, column]:
                return False
    return True


@inlined
def counts_held(model: Model) -> bool:
    """Whether a run counts what is held. Otherwise that follows from the other totals."""
    return extends(model.options) or model.on_busy == PREEMPT


@inlined
def _count_penalties(states: Ints, options: Options | None, totals: Floats) -> None:
    if options is None:
        return
    if options.penalised[0]:
        for node in range(states.shape[2]):
            totals[node] += penalty(options, 0, node, float(states[0, AOIP, node]))


@inlined
def count_played(run: Run, slot: int, wasteful: bool) -> bool:
    """Count the slot just played, and say whether the state is the saved one."""
    states = run.states
    totals = run.totals
    model = run.model
    traffic = run.traffic
    size = states.shape[2]
    for node in range(size):
        aoip = states[0, AOIP, node]
        totals.aoiu[node] += states[0, AOIU, node]
        totals.aoip[node] += aoip
        totals.max_aoip[node] = max(totals.max_aoip[node], aoip)
    _count_penalties(states, model.options, totals.penalties)
    count_slot(run.tally, states)

    totals.wasted[traffic.sent[0, 0]] += wasteful
    channels_held = on_air(states, 0, model) if counts_held(model) else 0
    digest = 0
    for channel in range(channel_count(model.options)):
        sent = traffic.sent[0, channel]
        landed = traffic.landed[0, channel]
        totals.chosen[sent] += sent < size
        totals.taken_on[landed] += traffic.fates[0, channel] == TAKEN_ON
        channels_held += landed < size
        if channel < size:
            digest = (digest * (size + 1) + run.actions[0, channel]) % 2**45
    totals.chosen[size] += channels_held == 0
    if counts_held(model):
        totals.channels_held[0] += channels_held
        totals.processors_held[0] += in_service(states, 0)
    run.record[slot & (len(run.record) - 1)] = digest
    return _equal(states[0], run.saved_states, run.unseen)


@inlined
def _play(run: Run, slot: int) -> bool:
    model = run.model
    wasteful = is_wasteful(run.states, 0, run.actions, run.traffic, model, model.options, 0)
    play(World(run.states, run.actions, run.traffic, run.hidden), 0, model, model.options, None)
    return count_played(run, slot, wasteful)


@allocation_free
def play_slot(run: Run, slot: int) -> bool:
    """Play and count `run.actions`, and say whether the state is the saved one."""
    return _play(run, slot)


@bundle
class Player(NamedTuple):
    """A policy in a run. `saved` is its memory as it was in the saved state."""

    rule: BoundRule
    memory: Ints
    saved: Ints


@allocation_free
def _play_rule(player: Player, run: Run, start: int, stop: int) -> tuple[int, bool]:
    for slot in range(start, stop):
        follow(player.rule, run.states, player.memory, run.actions)
        if run.actions[0, 0] < 0:
            return slot, False
        if _play(run, slot) and _equal(player.memory, player.saved, -1):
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
        self,
        network: Network,
        rng: np.random.Generator,
        record: int,
        tally: bool,
        sees_debts: bool,
        layout: Layout | None = None,
    ) -> None:
        layout = layout or layout_of(network)
        model = model_of(network, layout)
        stream = new_stream(rng)
        first = with_missed_samples(first_state(network, layout.blocks), model, 0, rng)
        self.state = aligned_zeros(*first.shape)
        self.state[:] = first
        world = world_around(self.state[None], network.channels)
        world.hidden.streams[0] = stream
        draw_first_levels(world, [0], model)
        self.totals = _new_totals(len(network))
        self.tally = new_tally(len(network)) if tally else None
        self.arrays = Run(
            model=model,
            **world._asdict(),
            saved_states=np.zeros_like(first),
            unseen=model.blocks.debt if model.blocks.debt and not sees_debts else -1,
            totals=self.totals,
            tally=self.tally,
            record=np.zeros(1 << (record - 1).bit_length(), dtype=np.int64),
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
        self.arrays.saved_states[:] = self.state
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
            before = self.slot
            began = time.perf_counter()
            if self._advance(stop):
                self.period = self.slot - self._saved_at
                self.arrays.saved_states[:] = 0  # No state equals this.
                return
            speed = (self.slot - before) / (time.perf_counter() - began + 1e-6)
            self._slots_per_call = 1 + int(speed * _SECONDS_PER_CALL)
            advance_by(self.slot - before)

    def accept_periodic_actions(self, slots: int) -> bool:
        """Whether the last `slots` actions are new grounds to look for a cycle."""
        return False

    def recent_actions(self, count: int) -> Ints:
        """The last `count` actions, or as many as the record holds."""
        record = self.arrays.record
        count = min(count, len(record), self.slot)
        return record[np.arange(self.slot - count, self.slot) % len(record)]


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
        self._policy = policy
        parameters = policy._private_parameters()
        memory = policy._new_memory(1, rng)
        self.player = Player(BoundRule(policy._rule, parameters), memory, memory.copy())
        simple = isinstance(parameters, Constants) and self.arrays.model.options is None
        self._may_interpret = simple and self.repeatable and not tally

    def _save(self) -> None:
        super()._save()
        self.player.saved[:] = self.player.memory

    def _advance(self, stop: int) -> bool:
        player = self.player
        loop = cast(Any, _play_rule)
        rule: Any = player.rule.rule
        work = (stop - self.slot) * (self.state.shape[1] + _SLOT_OVERHEAD)
        if self._may_interpret and _PATIENCE.covers(rule, work):
            player = player._replace(rule=player.rule._replace(rule=rule.py_func))
            loop = loop.py_func
        self.slot, repeated = loop(player, self.arrays, self.slot, stop)
        self._policy._check_actions(self.arrays.actions)
        return repeated


@allocation_free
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
