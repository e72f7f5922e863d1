"""Long runs in which services and links follow logs. Samples and harvests are still drawn."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from aoip_gym.engine.policy import Policy
from aoip_gym.engine.simulation import CompiledSimulation, Player, Run, Simulation, count_played
from aoip_gym.evaluation.adapters.feeds import WrappedFeed
from aoip_gym.evaluation.adapters.python_simulation import PythonSimulation
from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import allocation_free, entry_point, inlined
from aoip_gym.jit.rules import follow
from aoip_gym.jit.streams import uniform
from aoip_gym.live.following import given_script, is_sample_due, play_given, show
from aoip_gym.live.guards import replace_hidden, watch_link
from aoip_gym.live.records import Plant, new_plant
from aoip_gym.live.watchdog import lift_shield, note_going_on, note_time, shield_if_slow
from aoip_gym.logs.series import NodeSeries
from aoip_gym.model.blocks import BUSY, ONE, PROGRESS, entry
from aoip_gym.model.events import ARRIVAL, HARVESTING, SAMPLE, Script
from aoip_gym.model.masks import is_wasteful
from aoip_gym.model.parameters import PREEMPT, Layout
from aoip_gym.model.world import LOST
from aoip_gym.network import Network
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.checks import InputError


@bundle
class Logs(NamedTuple):
    """A log of each node, end to end. `starts` has where each begins, and then the end."""

    values: Ints
    starts: Ints


def _joined(logs: Sequence[Ints]) -> Logs:
    return Logs(np.concatenate(logs), np.cumsum([0, *map(len, logs)]))


@bundle
class Tape(NamedTuple):
    """The logs, how far they have been played, and the plant that follows them.

    Attributes:
        arrivals: As a `Trace` has them, so that a long gap takes no memory.
        packets: For each node, like the next three: how many its trace sent.
        begun: How many services it has begun.
        lengths: The time that the latest of those takes.
    """

    plant: Plant
    script: Script
    times: Logs
    arrivals: Logs
    packets: Ints
    spacings: Floats
    begun: Ints
    lengths: Ints


def _tape_of(series: Sequence[NodeSeries], plant: Plant) -> Tape:
    """A node without a trace has one of a single packet, which arrives."""
    traces = [each.trace for each in series]
    return Tape(
        plant=plant,
        script=given_script(len(series)),
        times=_joined([each.timings.slots for each in series]),
        arrivals=_joined([each.arrivals if each else np.zeros(1, np.int64) for each in traces]),
        packets=np.array([each.sent if each else 1 for each in traces]),
        spacings=np.array([each.spacing if each else 1.0 for each in traces]),
        begun=np.zeros(len(series), np.int64),
        lengths=np.zeros(len(series), np.int64),
    )


@inlined
def _is_up(tape: Tape, node: int, slot: int) -> bool:
    """Whether the trace's packet of this slot arrived. The nudge undoes the division's rounding."""
    packet = int(slot / tape.spacings[node] * (1 + 1e-14)) % tape.packets[node]
    low = tape.arrivals.starts[node]
    high = tape.arrivals.starts[node + 1] - 1
    while low < high:
        middle = (low + high) // 2
        if tape.arrivals.values[middle] < packet:
            low = middle + 1
        else:
            high = middle
    return tape.arrivals.values[low] == packet


@inlined
def _next_time(tape: Tape, node: int) -> int:
    first = tape.times.starts[node]
    count = tape.times.starts[node + 1] - first
    return tape.times.values[first + tape.begun[node] % count]


@inlined
def _write_script(run: Run, tape: Tape, slot: int) -> None:
    states = run.states
    blocks = run.model.blocks
    given = tape.script.given
    options: Any = run.model.options
    size = states.shape[2]
    for node in run.actions[0]:
        if node < size:
            given[ARRIVAL, node] = _is_up(tape, node, slot)
    if blocks.on_air:
        for node in range(size):
            if entry(states, 0, blocks.on_air, node):
                given[ARRIVAL, node] = _is_up(tape, node, slot)
    if blocks.sample_age:
        for node in range(size):
            taken = uniform(run.hidden.streams, 0) * ONE < options.sampling[0, node]
            given[SAMPLE, node] = taken and is_sample_due(tape.plant, node)
    if blocks.battery:
        for node in range(size):
            given[HARVESTING, node] = uniform(run.hidden.streams, 0) < options.harvest[0, node]


@inlined
def _watch_services(plant: Plant, preempts: bool) -> None:
    """Before a slot, note which services go on and which end."""
    for node in range(len(plant.records)):
        progress = plant.states[0, PROGRESS, node]
        if plant.states[0, BUSY, node]:
            if preempts:
                note_going_on(plant, node)
        elif progress:
            note_time(plant, node, progress)
            if preempts:
                lift_shield(plant, node)


@allocation_free
def _play_logged(run: Run, tape: Tape, slot: int) -> None:
    """Play and count `run.actions`. A service that begins takes its node's next latency.

    Links and slow services are guarded as in a `Scheduler`. No finish or harvest goes unreported.
    """
    plant = tape.plant
    states = run.states
    options: Any = run.model.options
    replace_hidden(plant, run.actions, slot)
    wasteful = is_wasteful(plant.seen, 0, run.actions, run.traffic, run.model, options, 0)
    _write_script(run, tape, slot)
    preempts = run.model.on_busy == PREEMPT
    _watch_services(plant, preempts)
    play_given(plant, run.actions, run.traffic, run.hidden, tape.script)
    for channel in range(run.actions.shape[1]):
        node = run.traffic.landed[0, channel]
        if node < states.shape[2]:
            arrived = run.traffic.fates[0, channel] != LOST
            watch_link(plant, node, arrived, slot)
            if arrived and preempts:
                shield_if_slow(plant, node, slot)
    for node in range(states.shape[2]):
        progress = states[0, PROGRESS, node]
        if progress == 1:
            tape.lengths[node] = _next_time(tape, node)
            tape.begun[node] += 1
        states[0, BUSY, node] = 0 < progress < tape.lengths[node]
    count_played(run, slot, wasteful)
    show(plant, slot + 1, options.foresight[0])


@allocation_free
def _play_rule(player: Player, run: Run, tape: Tape, start: int, stop: int) -> int:
    for slot in range(start, stop):
        follow(player.rule, tape.plant.seen, player.memory, run.actions)
        if run.actions[0, 0] < 0:
            return slot
        _play_logged(run, tape, slot)
    return stop


def _follow_logs(
    simulation: Simulation, network: Network, series: Sequence[NodeSeries], layout: Layout | None
) -> Tape:
    """Give a new run a real state of its own. The one that it had stays what the policy sees."""
    plant = new_plant(network, simulation.arrays.states, layout)
    simulation.state = plant.states[0]
    simulation.arrays = simulation.arrays._replace(model=plant.model, states=plant.states)
    simulation.repeatable = False
    return _tape_of(series, plant)


class CompiledReplay(CompiledSimulation):
    """One of our policies against logs, wholly in compiled code."""

    def __init__(
        self,
        policy: Policy,
        network: Network,
        series: Sequence[NodeSeries],
        rng: np.random.Generator,
    ) -> None:
        super().__init__(policy, network, rng, tally=True)
        self.tape = _follow_logs(self, network, series, None)

    def _advance(self, stop: int) -> bool:
        self.slot = _play_rule(self.player, self.arrays, self.tape, self.slot, stop)
        self._policy._check_actions(self.arrays.actions)
        return False


class PythonReplay(PythonSimulation):
    """A policy that is asked in Python, against logs."""

    def __init__(
        self, policy: Any, network: Network, series: Sequence[NodeSeries], rng: np.random.Generator
    ) -> None:
        super().__init__(policy, network, rng)
        if isinstance(self._feed, WrappedFeed):
            raise InputError(
                "a model under wrappers cannot be replayed, since they need an environment"
            )
        self.tape = _follow_logs(self, network, series, self._feed.batch.layout)
        play = entry_point(_play_logged, self.arrays, self.tape, 0)
        self._play = lambda run, slot: bool(play(run, self.tape, slot))
