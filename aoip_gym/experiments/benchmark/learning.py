"""The speed and the memory of training."""

import functools
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from aoip_gym.experiments.benchmark.timing import Row, faster, race, seconds
from aoip_gym.model.generator import NetworkGenerator
from aoip_gym.scenarios import load_network
from aoip_gym.support.checks import MissingExtraError, require_extra


def _can_train() -> bool:
    try:
        require_extra("train", "that figure")
    except MissingExtraError as error:
        print(f"Skipped: {error}", file=sys.stderr)
        return False
    return True


def training(rounds: int) -> Iterator[Row]:
    """MaskablePPO's training"""
    if not _can_train():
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
        total = seconds(lambda: model.learn(rounds * settings.envs * settings.rollout))
    detail = f"{sum(spent):.2f} s of {total:.2f} s"
    yield Row("environment's share of training, mixed-4", detail, 100 * sum(spent) / total, "%", 10)


def training_at_size(rounds: int) -> Iterator[Row]:
    """Training on large networks"""
    if not _can_train():
        return
    from aoip_gym.agents.learning import build_model, one_thread
    from aoip_gym.agents.settings import Settings

    settings = Settings()
    networks = load_network("paper-5"), load_network("paper-200"), NetworkGenerator(2000).sample(0)
    steps = settings.envs * settings.episode  # So that each round pays for a reset.
    models = (build_model(each, settings) for each in networks)
    with one_thread():
        times = race(1 + rounds // 15, *(functools.partial(each.learn, steps) for each in models))
    small, large, huge = (steps / each for each in times)
    yield faster("training, 200 nodes, against 5", large, small, 0.5)
    yield faster("training, 2,000 nodes, against 5", huge, small, 0.1)
    if sys.platform == "linux":
        peak = subprocess.check_output([sys.executable, "-c", _PEAK_MEMORY])
        yield Row("training, 2,000 nodes, the process's memory", "", int(peak) / 1e6, "GB", 1)


# A child's ru_maxrss starts from its parent's, so it reads its own peak, in kB.
_PEAK_MEMORY = """
from aoip_gym import NetworkGenerator
from aoip_gym.agents.learning import build_model, learn
from aoip_gym.agents.settings import Settings
learn(build_model(NetworkGenerator(2000).sample(0), Settings()), 16384, 1, lambda: None)
print(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0])
"""
