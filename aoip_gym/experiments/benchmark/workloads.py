"""The work that is timed, by name.

`scripts/compare_speed.py` runs this file on other versions too, so it uses only released names.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym

from aoip_gym import Scheduler, evaluate, load_network
from aoip_gym.baselines import IndexPolicy, MaxWeight, Whittle
from aoip_gym.experiments.benchmark.timing import ID, Work, stepper

BATCH = 1024
_EPISODE = 1000  # A batch plays one whole, so that each round pays for a reset.
_SINGLE_STEPS = 5000
_SLOTS = 400_000


class Prepared(NamedTuple):
    """Work that takes so many steps each time."""

    work: Work
    steps: int


Workload = Callable[[], Prepared]
"""It does all that is not timed."""


def _single(name: str = ID, **arguments: Any) -> Workload:
    return lambda: Prepared(stepper(gym.make(name, **arguments), _SINGLE_STEPS), _SINGLE_STEPS)


def _batch(name: str = ID, steps: int = _EPISODE, **arguments: Any) -> Workload:
    return lambda: Prepared(stepper(gym.make_vec(name, BATCH, **arguments), steps), BATCH * steps)


def _batch_with(fields: dict[str, Any]) -> Workload:
    return lambda: _batch(steps=250, network=load_network("paper-45", **fields))()


def _long_run(policy: Callable[..., Any], name: str, **fields: Any) -> Workload:
    def prepare() -> Prepared:
        network = load_network(name, **fields)
        work = functools.partial(
            evaluate, policy(network), network, slots=_SLOTS, detect_cycles=False
        )
        return Prepared(work, work().warmup + _SLOTS)

    return prepare


def _copying() -> Prepared:
    """The least that a batch's step could cost: copying the arrays that it returns."""
    envs = gym.make_vec(ID, BATCH, network="paper-200")
    envs.reset()
    *arrays, infos = envs.step(envs.action_space.sample())
    arrays += infos.values()

    def work() -> None:
        for _ in range(_EPISODE):
            [array.copy() for array in arrays]

    return Prepared(work, BATCH * _EPISODE)


def _own_score(network: Any) -> IndexPolicy:
    return IndexPolicy(network, lambda node: node.weight / node.rate * node.aoiu)


def _predicting() -> Prepared:
    policy = MaxWeight("paper-200")
    env = gym.make(ID, network="paper-200", max_episode_steps=-1)

    def work() -> None:
        observation = env.reset()[0]
        state = None
        for _ in range(_SINGLE_STEPS):
            action, state = policy.predict(observation, state)
            observation = env.step(action)[0]

    return Prepared(work, _SINGLE_STEPS)


def _scheduling() -> Prepared:
    """The events are worked out beforehand, as a step's actions are."""
    policy = Whittle("paper-20")
    times: Any = policy.network.processing_times
    finishes: list[list[int]] = [[] for _ in range(_SINGLE_STEPS + max(times))]
    rehearsal = Scheduler(policy)
    for slot in range(_SINGLE_STEPS):
        for node in rehearsal.choose():
            finishes[slot + times[node]].append(node)
        rehearsal.advance(rehearsal.choose(), finishes[slot])

    def work() -> None:
        scheduler = Scheduler(policy)
        for finished in finishes[:_SINGLE_STEPS]:
            scheduler.advance(scheduler.choose(), finished)

    return Prepared(work, _SINGLE_STEPS)


_LOSSES: dict[str, Any] = {"success_probabilities": 0.8}
_LEVELS: dict[str, Any] = {"fading": {0.7: 0.5, 0.9: 0.5}, "coherence_times": 10}
_TAILS = [{time: 0.9, 8 * time: 0.1} for time in load_network("paper-45").processing_times]

_OPTIONS: dict[str, dict[str, Any]] = {
    "no option": {},
    "losses": _LOSSES,
    "random times": {"processing_times": _TAILS},
    "sampling periods": {"sample_periods": 10},
    "sampling chances": {"sample_probabilities": 0.3},
    "requirements": {"min_throughputs": 0.005},
    "bursts": _LOSSES | {"burst_lengths": 10},
    "known fading": _LEVELS,
    "unknown fading": _LEVELS | {"known_fading": False},
}
"""Fields that are added to ``paper-45``, one option at a time."""

WORKLOADS: dict[str, Workload] = {
    "CartPole": _single("CartPole-v1"),
    "step, 5 nodes": _single(network="paper-5"),
    "step, 20 nodes": _single(network="paper-20"),
    "step, 200 nodes": _single(network="paper-200"),
    "step, server-12": _single(network="server-12"),
    "step, losses": _single(network="paper-45", **_LOSSES),
    "step, known fading": _single(network="paper-45", **_LEVELS),
    "CartPole's batch": _batch("CartPole-v1"),
    "SyncVectorEnv": _batch(steps=10, network="paper-5", vectorization_mode="sync"),
    "copying its arrays": _copying,
    "batch, 5 nodes": _batch(network="paper-5"),
    "batch, 45 nodes": _batch(network="paper-45"),
    "batch, 200 nodes": _batch(network="paper-200"),
    "batch, server-12": _batch(network="server-12"),
    "batch as in training": _batch(
        network="paper-45", reward="regret", observation="features", start="random"
    ),
    "Max-Weight, 200 nodes": _long_run(MaxWeight, "paper-200"),
    "IndexPolicy, 200 nodes": _long_run(_own_score, "paper-200"),
    "a loop over predict": _predicting,
    "Scheduler, 20 nodes": _scheduling,
}
for _option, _fields in _OPTIONS.items():
    WORKLOADS[f"batch, {_option}"] = _batch_with(_fields)
    WORKLOADS[f"Max-Weight, {_option}"] = _long_run(MaxWeight, "paper-45", **_fields)


def first_step(name: str) -> list[str]:
    """Python's arguments for importing, making an environment and taking a step."""
    return ["-c", f"import gymnasium as g; env = g.make({name!r}); env.reset(); env.step(0)"]


def _aoip(line: str) -> list[str]:
    """Python's arguments for this command line."""
    return ["-m", "aoip_gym", *line.split()]


FIRST_USES = {
    "import, make and a step": first_step(ID),
    "evaluate, mixed-4": _aoip("evaluate --network mixed-4"),
    "evaluate, the agent, paper-45": _aoip("evaluate --network paper-45 --agent pretrained"),
    "evaluate, the agent, edge-20": _aoip("evaluate --network edge-20 --agent pretrained"),
}
"""Whole processes, which are timed with nothing compiled and again afterwards."""
