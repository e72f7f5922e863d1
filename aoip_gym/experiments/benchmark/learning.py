"""The speed and the memory of training."""

import contextlib
import functools
import itertools
import math
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym

from aoip_gym.agents.settings import Settings
from aoip_gym.baselines import MaxWeight
from aoip_gym.catalogue.scenarios import load_network
from aoip_gym.evaluation.running import evaluate
from aoip_gym.experiments.benchmark.timing import (
    ID,
    Row,
    faster,
    race,
    seconds,
    seconds_and_peak,
    slower,
)
from aoip_gym.model.blocks import block_names
from aoip_gym.model.generator import NetworkGenerator
from aoip_gym.network import Network
from aoip_gym.relaxation.bound import lower_bound
from aoip_gym.support.checks import require_extra

_TRAIN_2000_NODES = """
from aoip_gym import NetworkGenerator
from aoip_gym.agents.learning import build_model, learn
from aoip_gym.agents.settings import Settings
learn(build_model(NetworkGenerator(2000).sample(0), Settings()), 16384, 1, lambda: None)
"""


def training(rounds: int) -> Iterator[Row]:
    """MaskablePPO's training"""
    require_extra("train", "that figure")
    from aoip_gym.agents.learning import build_model, one_thread

    network = load_network("mixed-4")
    settings = Settings()
    settled = settings.settled(network)
    spent = []
    model = build_model(network, settings)

    def timed(method: Callable[..., Any], *args: Any) -> Any:
        began = time.perf_counter()
        result = method(*args)
        spent.append(time.perf_counter() - began)
        return result

    with one_thread():
        model.learn(1)
        for name in ("step", "reset", "env_method"):
            setattr(model.env, name, functools.partial(timed, getattr(model.env, name)))
        total = seconds(lambda: model.learn(rounds * settled.envs * settled.rollout))
    detail = f"{sum(spent):.2f} s of {total:.2f} s"
    yield Row("environment's share of training, mixed-4", detail, 100 * sum(spent) / total, "%", 10)


def _model_free_seconds(network: Network, rounds: int) -> float:
    """The median time for a step of model-free training, updates included."""
    from aoip_gym.agents.model_free import ModelFreeLearner
    from aoip_gym.agents.model_free_envs import model_free_envs

    settled = Settings(model_free=True).settled(network)
    per_update = settled.envs * settled.rollout
    settled = settled._replace(steps=(10 + rounds) * per_update)
    envs = model_free_envs(network, None, settled)
    times = []
    learner = ModelFreeLearner(envs, block_names(network), settled, seed=0)
    learner.learn(lambda: None, lambda *_: times.append(time.perf_counter()))
    return statistics.median(end - start for start, end in itertools.pairwise(times)) / per_update


def model_free_training(rounds: int) -> Iterator[Row]:
    """Model-free training"""
    require_extra("train", "that figure")
    from stable_baselines3 import PPO
    from stable_baselines3.common.logger import Logger

    from aoip_gym.agents.learning import one_thread

    for name in ("server-4", "server-40"):
        plain = PPO("MlpPolicy", gym.make(ID, network=name), device="cpu")
        plain.set_logger(Logger(None, []))
        with one_thread():
            (update,) = race(1 + rounds // 15, functools.partial(plain.learn, plain.n_steps))
        ours = _model_free_seconds(load_network(name), rounds)
        what = f"model-free training, {name}, against a plain PPO"
        yield faster(what, ours, update / plain.n_steps, 5)


def training_at_size(rounds: int) -> Iterator[Row]:
    """Training on large networks"""
    require_extra("train", "that figure")
    from aoip_gym.agents.learning import build_model, one_thread

    settings = Settings()
    networks = load_network("paper-5"), load_network("paper-200"), NetworkGenerator(2000).sample(0)
    settled = settings.settled(networks[0])
    assert settled.episode is not None
    steps = settled.envs * settled.episode  # Each round pays for a reset.
    models = (build_model(each, settings) for each in networks)
    with one_thread():
        works = (functools.partial(each.learn, steps) for each in models)
        small, large, huge = race(1 + rounds // 15, *works)
    yield faster("training, 200 nodes, against 5", large, small, 0.5, steps)
    yield faster("training, 2,000 nodes, against 5", huge, small, 0.1, steps)
    if sys.platform == "linux":
        _, peak = seconds_and_peak(_TRAIN_2000_NODES)
        yield Row("training, 2,000 nodes, the process's memory", "", peak, "GB", 1)


def _train_until(network: Network, goal: float) -> tuple[float, float]:
    """Train with the defaults up to a checkpoint below `goal`. Return the best and the seconds."""
    from aoip_gym.agents.learning import build_model, learn, weights_of
    from aoip_gym.agents.selection import score

    settings = Settings()
    settled = settings.settled(network)
    averages = []

    def checkpoint() -> None:
        averages.append(score(weights_of(model), network)["average_aoip"])
        if averages[-1] < goal:
            raise StopIteration

    began = time.perf_counter()
    model = build_model(network, settings)
    with contextlib.suppress(StopIteration):
        learn(model, settled.steps, settled.checkpoints, checkpoint)
    return min(averages), time.perf_counter() - began


def learning_at_size(rounds: int) -> Iterator[Row]:
    """Learning on large networks"""
    require_extra("train", "that figure")
    from aoip_gym.agents.learning import build_model, one_thread

    network = load_network("paper-45")
    settings = Settings(shortlist=0)
    settled = settings.settled(network)
    steps = settled.envs * settled.rollout
    with one_thread():
        model = build_model(network, settings)
        (update,) = race(1 + rounds // 5, functools.partial(model.learn, steps))
    whole_run = update * settled.steps / steps
    goal = 1.006 * lower_bound(network).value
    best, spent = _train_until(network, goal)
    what = "paper-45 to 1.006 x the bound, against a run with no shortlist"
    yield slower(what, spent if best < goal else math.inf, whole_run, 0.333)

    network = load_network("paper-200")
    goal = evaluate(MaxWeight(network), network).average_aoip
    best, spent = _train_until(network, 0.9997 * goal)  # Less could be a short score's noise.
    detail = f"{best:.2f} after {spent:.0f} s, {goal:.2f}"
    yield Row("paper-200: a checkpoint's gain over Max-Weight", detail, goal - best, "", 0, True)
