"""The speed of steps, of long runs and of a user's own loop, and how it scales."""

import dataclasses
import functools
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym

from aoip_gym.baselines import IndexPolicy, MaxWeight, Power2, Whittle
from aoip_gym.catalogue.scenarios import load_network
from aoip_gym.evaluation.running import evaluate
from aoip_gym.experiments.benchmark.timing import ID, Row, Work, faster, race, slower, stepper
from aoip_gym.live.scheduler import Scheduler
from aoip_gym.model.generator import NetworkGenerator
from aoip_gym.network import Network


def _long_run(policy: Any, slots: int) -> Callable[[], Any]:
    return functools.partial(evaluate, policy, policy.network, slots=slots, detect_cycles=False)


def single(rounds: int) -> Iterator[Row]:
    """Single environments"""
    steps = 5000
    envs = [gym.make("CartPole-v1"), *(gym.make(ID, network=f"paper-{size}") for size in (5, 200))]
    cartpole, small, large = race(rounds, *(stepper(env, steps) for env in envs))
    yield faster("gym.make step, 5 nodes, against CartPole", small, cartpole, 3, steps)
    yield faster("gym.make step, 200 nodes, against CartPole", large, cartpole, 1, steps)


def vector(rounds: int) -> Iterator[Row]:
    """Vector environments"""
    count, steps = 1024, 1000  # One episode, so that each round pays for a reset.
    ours, cartpole, sync = race(
        rounds,
        stepper(gym.make_vec(ID, count, network="paper-5"), steps),
        stepper(gym.make_vec("CartPole-v1", count, "vector_entry_point"), steps),
        stepper(gym.make_vec(ID, count, "sync", network="paper-5"), steps // 100),
    )
    total = count * steps
    yield faster("1,024 x 5 nodes, against CartPole's native", ours, cartpole, 3, total)
    yield faster("1,024 x 5 nodes, against SyncVectorEnv", ours, 100 * sync, 50, total)

    envs = gym.make_vec(ID, count, network="paper-200")
    stepping = stepper(envs, steps)
    *arrays, infos = envs.step(envs.action_space.sample())
    arrays += infos.values()

    def copying() -> None:
        for _ in range(steps):
            [array.copy() for array in arrays]

    ours, copy = race(rounds, stepping, copying)
    yield slower("1,024 x 200 nodes, against copying its arrays", ours, copy, 2.5, total)


def server(rounds: int) -> Iterator[Row]:
    """A shared server"""
    count, steps = 1024, 5000
    pair = gym.make(ID, network="server-12"), gym.make("CartPole-v1")
    ours, cartpole = race(rounds, *(stepper(env, steps) for env in pair))
    yield faster("server-12, against CartPole", ours, cartpole, 2, steps)
    batches = gym.make_vec(ID, count, network="server-12"), gym.make_vec("CartPole-v1", count)
    ours, cartpole = race(rounds, *(stepper(envs, 1000) for envs in batches))
    yield faster("1,024 x server-12, against CartPole's native", ours, cartpole, 1, count * 1000)


def shaping(rounds: int) -> Iterator[Row]:
    """The regret and the features"""
    shaping: dict[str, Any] = {"reward": "regret", "observation": "features", "start": "random"}
    pair = (gym.make_vec(ID, 1024, network="paper-45", **each) for each in (shaping, {}))
    ours, plain = race(1 + rounds // 3, *(stepper(envs, 1000) for envs in pair))
    yield slower("1,024 x 45 nodes as in training, against the default", ours, plain, 5)


def options(rounds: int) -> Iterator[Row]:
    """Model options"""
    plain = load_network("paper-45")
    lossy = dataclasses.replace(plain, success_probabilities=(0.8,) * 45)
    tails = [{time: 0.9, 8 * time: 0.1} for time in plain.processing_times]
    changes: dict[str, tuple[Network, dict[str, Any]]] = {
        "random times": (plain, {"processing_times": tails}),
        "sampling periods": (plain, {"sample_periods": 10}),
        "sampling chances": (plain, {"sample_probabilities": 0.3}),
        "bursts": (lossy, {"burst_lengths": 10}),
        "requirements": (plain, {"min_throughputs": 0.005}),
    }
    for name, (base, fields) in changes.items():
        pair = dataclasses.replace(base, **fields), base
        steps = (stepper(gym.make_vec(ID, 1024, network=each), 250) for each in pair)
        ours, without = race(1 + rounds // 3, *steps)
        yield slower(f"{name}: step of 1,024 x 45 nodes, against none", ours, without, 2)
        runs = (_long_run(MaxWeight(each), 400_000) for each in pair)
        ours, without = race(1 + rounds // 3, *runs)
        yield slower(f"{name}: Max-Weight, 45 nodes, against none", ours, without, 2)


def evaluation(rounds: int) -> Iterator[Row]:
    """Compiled evaluation"""
    network = load_network("paper-200")
    slots = 10**6
    steps = 20_000
    policy = MaxWeight(network)
    env = gym.make(ID, network=network, max_episode_steps=-1)
    compiled = _long_run(policy, slots)

    def loop() -> None:
        observation = env.reset()[0]
        state = None
        for _ in range(steps):
            action, state = policy.predict(observation, state)
            observation = env.step(action)[0]

    ours, python = race(rounds, compiled, loop)
    played = slots + compiled().warmup
    yield faster("Max-Weight, 200 nodes, against a Python loop", ours / played, python / steps, 30)

    own = IndexPolicy(network, lambda node: node.weight / node.rate * node.aoiu)
    ours, built_in = race(1 + rounds // 3, _long_run(own, slots), compiled)
    yield slower("IndexPolicy, 200 nodes, against Max-Weight", ours, built_in, 2)


def scheduler(rounds: int) -> Iterator[Row]:
    """Scheduler"""
    slots = 5000
    policy = Whittle("paper-20")
    finishes: list[list[int]] = [[] for _ in range(slots)]
    rehearsal = Scheduler(policy)
    for slot in range(slots):  # The events are worked out beforehand, as a step's actions are.
        for node in rehearsal.choose():
            if (end := slot + policy.network.processing_times[node]) < slots:  # type: ignore[operator]
                finishes[end].append(node)
        rehearsal.advance(rehearsal.choose(), finishes[slot])
    fresh = [Scheduler(policy) for _ in range(rounds + 1)]

    def loop() -> None:
        each = fresh.pop()
        for finished in finishes:
            each.advance(each.choose(), finished)

    ours, step = race(rounds, loop, stepper(gym.make(ID, network=policy.network), slots))
    yield slower("a slot of Whittle, 20 nodes, against a step", ours, step, 5, slots)


def _peak_bytes(work: Work) -> int:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def scaling(rounds: int) -> Iterator[Row]:
    """Scaling"""

    def nodes(size: int) -> None:
        network = NetworkGenerator(size).sample(0)
        Power2(network)
        stepper(gym.make(ID, network=network), 500)()

    def environments(count: int) -> None:
        stepper(gym.make_vec(ID, count, network="paper-5"), 100)()

    def slots(count: int) -> None:
        _long_run(MaxWeight("paper-45"), count)()

    for work, base in ((nodes, 2000), (environments, 1024), (slots, 10**5)):
        pair = [functools.partial(work, size) for size in (10 * base, base)]
        what = f"{base:,} to {10 * base:,} {work.__name__}"
        more, fewer = race(1 + rounds // 3, *pair)
        yield Row(f"{what}, time", f"{more:.3f} s, {fewer:.3f} s", more / fewer, "x", 12)
        more, fewer = (_peak_bytes(each) / 1e6 for each in pair)
        yield Row(f"{what}, memory", f"{more:.2f} MB, {fewer:.2f} MB", more / fewer, "x", 12)
