"""The speed of steps, of long runs and of a user's own loop, and how it scales."""

import functools
import tracemalloc
from collections.abc import Iterator

import gymnasium as gym

from aoip_gym.baselines import MaxWeight, Power2
from aoip_gym.evaluation.running import evaluate
from aoip_gym.experiments.benchmark.timing import ID, Row, Work, faster, race, slower, stepper
from aoip_gym.experiments.benchmark.workloads import WORKLOADS
from aoip_gym.model.generator import NetworkGenerator


def _seconds_a_step(rounds: int, *names: str) -> list[float]:
    prepared = [WORKLOADS[name]() for name in names]
    times = race(rounds, *(each.work for each in prepared))
    return [seconds / each.steps for seconds, each in zip(times, prepared, strict=True)]


def _faster(rounds: int, ours: str, reference: str, target: float) -> Row:
    our_time, their_time = _seconds_a_step(rounds, ours, reference)
    return faster(f"{ours}, against {reference}", our_time, their_time, target)


def _slower(rounds: int, ours: str, reference: str, target: float) -> Row:
    our_time, their_time = _seconds_a_step(rounds, ours, reference)
    return slower(f"{ours}, against {reference}", our_time, their_time, target, steps=1)


def single(rounds: int) -> Iterator[Row]:
    """Single environments"""
    yield _faster(rounds, "step, 5 nodes", "CartPole", 3)
    yield _faster(rounds, "step, 200 nodes", "CartPole", 1)
    yield _faster(rounds, "step, server-12", "CartPole", 2.5)
    yield _slower(rounds, "step, known fading", "step, losses", 2)


def vector(rounds: int) -> Iterator[Row]:
    """Vector environments"""
    yield _faster(rounds, "batch, 5 nodes", "CartPole's batch", 3)
    yield _faster(rounds, "batch, 5 nodes", "SyncVectorEnv", 50)
    yield _faster(rounds, "batch, server-12", "CartPole's batch", 1.5)
    yield _slower(rounds, "batch, 200 nodes", "copying its arrays", 2.5)
    yield _slower(1 + rounds // 3, "batch as in training", "batch, 45 nodes", 5)


def options(rounds: int) -> Iterator[Row]:
    """Model options"""
    without = {
        "random times": "no option",
        "sampling periods": "no option",
        "sampling chances": "no option",
        "requirements": "no option",
        "bursts": "losses",
        "known fading": "losses",
        "unknown fading": "losses",
    }
    for kind in ("batch", "Max-Weight"):
        for option, plain in without.items():
            yield _slower(1 + rounds // 2, f"{kind}, {option}", f"{kind}, {plain}", 2)


def long_runs(rounds: int) -> Iterator[Row]:
    """Evaluation and the Scheduler"""
    yield _faster(rounds, "Max-Weight, 200 nodes", "a loop over predict", 30)
    yield _slower(rounds, "IndexPolicy, 200 nodes", "Max-Weight, 200 nodes", 2)
    yield _slower(rounds, "Scheduler, 20 nodes", "step, 20 nodes", 2)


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
        evaluate(MaxWeight("paper-45"), "paper-45", slots=count, detect_cycles=False)

    for work, base in ((nodes, 2000), (environments, 1024), (slots, 10**5)):
        pair = [functools.partial(work, size) for size in (10 * base, base)]
        what = f"{base:,} to {10 * base:,} {work.__name__}"
        more, fewer = race(1 + rounds // 3, *pair)
        yield Row(f"{what}, time", f"{more:.3f} s, {fewer:.3f} s", more / fewer, "x", 12)
        more, fewer = (_peak_bytes(each) / 1e6 for each in pair)
        yield Row(f"{what}, memory", f"{more:.2f} MB, {fewer:.2f} MB", more / fewer, "x", 12)
