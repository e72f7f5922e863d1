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
from aoip_gym.logs.series import NodeSeries
from aoip_gym.model.blocks import BUSY, ONE, PROGRESS, entry
from aoip_gym.model.events import ARRIVAL, HARVESTING, SAMPLE, Script
from aoip_gym.model.masks import is_wasteful
from aoip_gym.model.parameters import general_model_of
from aoip_gym.network import Network
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.checks import InputError

# The rows of `Tape.places`: where a node's latencies begin and how many they are, the same of its
# arrivals, how many packets it sent, how many services it has begun, and the latest one's length.
_FIRST_TIME, _TIMES, _FIRST_ARRIVAL, _ARRIVALS, _SENT, BEGUN, _LENGTH = range(7)


@bundle
class Tape(NamedTuple):
    """All nodes' logs end to end, and how far they have been played.

    Attributes:
        arrivals: As a `Trace` has them, so that a long gap takes no memory.
        seen: What the policy sees of the run's state.
    """

    times: Ints
    arrivals: Ints
    spacings: Floats
    places: Ints
    script: Script
    seen: Ints


def _tape_of(series: Sequence[NodeSeries], seen: Ints) -> Tape:
    times = [each.timings.slots for each in series]
    arrivals = [each.trace.arrivals if each.trace else np.zeros(1, np.int64) for each in series]
    places = np.zeros((_LENGTH + 1, len(series)), np.int64)
    for first, count, parts in (
        (_FIRST_TIME, _TIMES, times),
        (_FIRST_ARRIVAL, _ARRIVALS, arrivals),
    ):
        places[count] = [*map(len, parts)]
        places[first] = places[count].cumsum() - places[count]
    places[_SENT] = [each.trace.sent if each.trace else 1 for each in series]
    spacings = np.array([each.trace.spacing if each.trace else 1.0 for each in series])
    script = given_script(len(series))
    return Tape(np.concatenate(times), np.concatenate(arrivals), spacings, places, script, seen)


@inlined
def _is_up(tape: Tape, node: int, slot: int) -> bool:
    """Whether the trace's packet of this slot arrived. The nudge undoes the division's rounding."""
    packet = int(slot / tape.spacings[node] * (1 + 1e-14)) % tape.places[_SENT, node]
    low = tape.places[_FIRST_ARRIVAL, node]
    high = low + tape.places[_ARRIVALS, node] - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if tape.arrivals[middle] < packet else (low, middle)
    return tape.arrivals[low] == packet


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
            given[SAMPLE, node] = taken and is_sample_due(states, node, run.model)
    if blocks.battery:
        for node in range(size):
            given[HARVESTING, node] = uniform(run.hidden.streams, 0) < options.harvest[0, node]


@allocation_free
def _play_logged(run: Run, tape: Tape, slot: int) -> None:
    """Play and count `run.actions`. A service that begins takes its node's next latency."""
    states = run.states
    model = run.model
    places = tape.places
    options: Any = model.options
    wasteful = is_wasteful(tape.seen, 0, run.actions, run.traffic, model, options, 0)
    _write_script(run, tape, slot)
    play_given(states, run.actions, run.traffic, run.hidden, model, tape.script)
    for node in range(states.shape[2]):
        progress = states[0, PROGRESS, node]
        if progress == 1:
            place = places[_FIRST_TIME, node] + places[BEGUN, node] % places[_TIMES, node]
            places[_LENGTH, node] = tape.times[place]
            places[BEGUN, node] += 1
        states[0, BUSY, node] = 0 < progress < places[_LENGTH, node]
    count_played(run, slot, wasteful)
    show(states, tape.seen, model, options.foresight[0])


@allocation_free
def _play_rule(player: Player, run: Run, tape: Tape, start: int, stop: int) -> int:
    for slot in range(start, stop):
        follow(player.rule, tape.seen, player.memory, run.actions)
        if run.actions[0, 0] < 0:
            return slot
        _play_logged(run, tape, slot)
    return stop


def _thread(simulation: Simulation, network: Network, series: Sequence[NodeSeries]) -> Tape:
    """Give a new run a real state of its own. The one that it had stays what the policy sees."""
    seen = simulation.arrays.states
    simulation.state = simulation.state.copy()
    model = general_model_of(network)
    simulation.arrays = simulation.arrays._replace(model=model, states=simulation.state[None])
    simulation.repeatable = False
    return _tape_of(series, seen)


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
        self.tape = _thread(self, network, series)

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
        self.tape = _thread(self, network, series)
        play = entry_point(_play_logged, self.arrays, self.tape, 0)
        self._play = lambda run, slot: bool(play(run, self.tape, slot))
