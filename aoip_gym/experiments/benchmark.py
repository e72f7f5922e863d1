"""What `aoip benchmark` measures. `docs/performance.md` explains the method."""

import functools
import itertools
import os
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import gymnasium as gym

from aoip_gym.baselines import MaxWeight, Power2
from aoip_gym.evaluation import evaluate
from aoip_gym.model.generator import NetworkGenerator
from aoip_gym.scenarios import load_network
from aoip_gym.support.checks import MissingExtraError, require_extra

Work = Callable[[], object]
_ID = "aoip_gym:AoIP-v0"


@dataclass(frozen=True)
class Row:
    """One figure and its target."""

    what: str
    detail: str
    value: float
    unit: str
    target: float
    at_least: bool = False

    @property
    def met(self) -> bool:
        """Whether the figure reaches the target."""
        return self.value >= self.target if self.at_least else self.value <= self.target


def _seconds(work: Work) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def _race(rounds: int, *works: Work) -> list[float]:
    """The median seconds of each, run in turn after a round to warm up."""
    times = [[_seconds(work) for work in works] for _ in range(rounds + 1)]
    return [statistics.median(each) for each in zip(*times[1:], strict=True)]


def _stepping(env: Any, steps: int) -> Work:
    """Steps with random actions drawn beforehand, and with the resets that fall due."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = itertools.cycle([env.action_space.sample() for _ in range(min(steps, 500))])
    single = isinstance(env, gym.Env)

    def work() -> None:
        for action in itertools.islice(actions, steps):
            _, _, terminated, truncated, _ = env.step(action)
            if single and (terminated or truncated):
                env.reset()

    return work


def _faster(what: str, ours: float, reference: float, target: float) -> Row:
    """A row from two rates, in steps per second."""
    return Row(
        what, f"{ours:,.0f}/s, {reference:,.0f}/s", ours / reference, "x as fast", target, True
    )


def _single(rounds: int) -> Iterator[Row]:
    """Single environments"""
    steps = 5000
    envs = [gym.make("CartPole-v1"), *(gym.make(_ID, network=f"paper-{size}") for size in (5, 200))]
    cartpole, small, large = (
        steps / each for each in _race(rounds, *(_stepping(env, steps) for env in envs))
    )
    yield _faster("gym.make step, 5 nodes, against CartPole", small, cartpole, 1.5)
    yield _faster("gym.make step, 200 nodes, against CartPole", large, cartpole, 1)


def _vector(rounds: int) -> Iterator[Row]:
    """Vector environments"""
    count, steps = 1024, 1000  # One episode, so that each round pays for a reset.
    ours, cartpole, sync = _race(
        rounds,
        _stepping(gym.make_vec(_ID, count, network="paper-5"), steps),
        _stepping(gym.make_vec("CartPole-v1", count, "vector_entry_point"), steps),
        _stepping(gym.make_vec(_ID, count, "sync", network="paper-5"), steps // 100),
    )
    total = count * steps
    yield _faster("1,024 x 5 nodes, against CartPole's native", total / ours, total / cartpole, 1.5)
    yield _faster("1,024 x 5 nodes, against SyncVectorEnv", total / ours, total / 100 / sync, 50)

    envs = gym.make_vec(_ID, count, network="paper-200")
    stepping = _stepping(envs, steps)
    *arrays, infos = envs.step(envs.action_space.sample())
    arrays += infos.values()

    def copying() -> None:
        for _ in range(steps):
            [array.copy() for array in arrays]

    ours, copy = _race(rounds, stepping, copying)
    detail = f"{total / ours:,.0f}/s, {total / copy:,.0f}/s"
    yield Row("1,024 x 200 nodes, against copying its arrays", detail, ours / copy, "x the time", 3)


def _evaluation(rounds: int) -> Iterator[Row]:
    """Compiled evaluation"""
    network, slots, steps = load_network("paper-200"), 10**6, 20_000
    policy, env = MaxWeight(network), gym.make(_ID, network=network, max_episode_steps=-1)
    compiled = functools.partial(evaluate, policy, network, slots=slots, detect_cycles=False)

    def loop() -> None:
        observation, state = env.reset()[0], None
        for _ in range(steps):
            action, state = policy.predict(observation, state)
            observation = env.step(action)[0]

    ours, python = _race(rounds, compiled, loop)
    played = slots + compiled().warmup
    yield _faster("Max-Weight, 200 nodes, against a Python loop", played / ours, steps / python, 30)


def _training(rounds: int) -> Iterator[Row]:
    """MaskablePPO's training"""
    try:
        require_extra("train", "that figure")
    except MissingExtraError as error:
        print(f"Skipped: {error}", file=sys.stderr)
        return
    from aoip_gym.agents.learning import build_model, one_thread
    from aoip_gym.agents.settings import Settings

    settings, spent = Settings(), []
    model = build_model(load_network("mixed-4"), settings)

    def timed(method: Callable[..., Any], *args: Any) -> Any:
        began = time.perf_counter()
        result = method(*args)
        spent.append(time.perf_counter() - began)
        return result

    with one_thread():
        model.learn(1)
        for name in ("step", "reset", "env_method"):
            setattr(model.env, name, functools.partial(timed, getattr(model.env, name)))
        total = _seconds(lambda: model.learn(rounds * settings.envs * settings.rollout))
    detail = f"{sum(spent):.2f} s of {total:.2f} s"
    yield Row("environment's share of training, mixed-4", detail, 100 * sum(spent) / total, "%", 10)


def _peak_bytes(work: Work) -> int:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _scaling(rounds: int) -> Iterator[Row]:
    """Scaling"""

    def nodes(size: int) -> None:
        network = NetworkGenerator(size).sample(0)
        Power2(network)
        _stepping(gym.make(_ID, network=network), 500)()

    def environments(count: int) -> None:
        _stepping(gym.make_vec(_ID, count, network="paper-5"), 100)()

    def slots(count: int) -> None:
        evaluate(MaxWeight("paper-45"), "paper-45", slots=count, detect_cycles=False)

    for work, base in ((nodes, 2000), (environments, 1024), (slots, 10**5)):
        pair = [functools.partial(work, size) for size in (10 * base, base)]
        what = f"{base:,} to {10 * base:,} {work.__name__}"
        more, fewer = _race(1 + rounds // 3, *pair)
        yield Row(f"{what}, time", f"{more:.3f} s, {fewer:.3f} s", more / fewer, "x", 12)
        more, fewer = (_peak_bytes(each) / 1e6 for each in pair)
        yield Row(f"{what}, memory", f"{more:.2f} MB, {fewer:.2f} MB", more / fewer, "x", 12)


def _first_step(name: str, **variables: str) -> Work:
    code = f"import gymnasium as g; env = g.make({name!r}); env.reset(); env.step(0)"
    return lambda: subprocess.run(
        [sys.executable, "-c", code], check=True, env=os.environ | variables
    )


def _start_up(rounds: int) -> Iterator[Row]:
    """Start-up"""
    ours, cartpole = _race(1 + rounds // 3, _first_step(_ID), _first_step("CartPole-v1"))
    what, detail = "import, make and first step", f"{ours:.2f} s, {cartpole:.2f} s"
    # The target is 3 x CartPole's time or one second, whichever is more.
    yield Row(f"{what}, cache warm", detail, ours, "s", round(max(3 * cartpole, 1), 2))
    with tempfile.TemporaryDirectory() as empty:
        cold = _seconds(_first_step(_ID, NUMBA_CACHE_DIR=empty))
    yield Row(f"{what}, compiling", "", cold, "s", 5)


MEASUREMENTS = (_single, _vector, _evaluation, _training, _scaling, _start_up)
