"""Training the shipped agent: ``python -m aoip_gym.agents.pretraining FILE``.

A Stable-Baselines3 model has one size of network. So there is one MaskablePPO per kind of random
network, each with its own critic, and they take turns to update a single actor. It learns from
the regret reward alone, with no imitation.
"""

from pathlib import Path

import cyclopts
from rich.progress import track

from aoip_gym.agents.agent import Weights
from aoip_gym.agents.learning import actor, build_model, one_thread, weights_of
from aoip_gym.agents.settings import Settings
from aoip_gym.agents.storage import save_weights
from aoip_gym.model.generator import NetworkGenerator
from aoip_gym.support.checks import InputError
from aoip_gym.support.paths import user_path

_LOSSY = (0.15, 1.0)

CURRICULUM = (
    NetworkGenerator(3, load=(0.4, 2.0)),
    NetworkGenerator(2, load=(0.1, 1.2), success_probabilities=(0.3, 1.0), on_busy="preempt"),
    NetworkGenerator(20, load=(0.3, 2.5)),
    NetworkGenerator(4, load=(0.2, 2.0), success_probabilities=_LOSSY),
    NetworkGenerator(5, load=(0.4, 2.5)),
    NetworkGenerator(100, load=(0.5, 3.0)),
    NetworkGenerator(6, load=(0.15, 1.5), success_probabilities=_LOSSY, on_busy="queue"),
    NetworkGenerator(8, load=(0.3, 2.0)),
    NetworkGenerator(10, load=(0.5, 8.0), weights=(0.1, 20.0)),
    NetworkGenerator(5, load=(0.2, 1.5), success_probabilities=_LOSSY, on_busy="preempt"),
    NetworkGenerator(45, load=(0.4, 2.0)),
    NetworkGenerator(6, load=(0.3, 2.0), on_busy="queue"),
    NetworkGenerator(20, load=(0.2, 1.5), success_probabilities=_LOSSY),
    NetworkGenerator(2, load=(0.1, 1.2), success_probabilities=_LOSSY, on_busy="queue"),
    NetworkGenerator(12, load=(0.15, 1.2), success_probabilities=_LOSSY, on_busy="preempt"),
    NetworkGenerator(200, load=(0.5, 3.0)),
    NetworkGenerator(4, load=(0.4, 2.0)),
)
_LEARNING_RATE = 3e-3


def pretrain(rounds: int, seed: int, curriculum: tuple[NetworkGenerator, ...]) -> Weights:
    """Give each kind of network `rounds` updates."""
    models = []
    for index, generator in enumerate(curriculum):
        envs = min(128, max(32, 2560 // generator.size))
        own_seed = 128 * (seed * len(curriculum) + index)  # Each environment takes the next one.
        settings = Settings(envs=envs, batch_size=8 * envs, seed=own_seed)
        models.append(build_model(generator, settings))
    latest = models[-1]
    with one_thread():
        for done in track(range(rounds), "Training"):
            rate = _LEARNING_RATE * (1 - done / rounds)
            for model in models:
                actor(model).load_state_dict(actor(latest).state_dict())
                model.lr_schedule = lambda _, rate=rate: rate  # type: ignore[misc]
                latest = model.learn(1, reset_num_timesteps=False)  # One whole rollout.
    return weights_of(latest)


def main(file: Path, *, rounds: int = 220, seed: int = 0) -> None:
    """Train an agent on random networks, and write it to FILE (.safetensors)."""
    file = user_path("file", file)
    if file.exists():
        raise InputError(f"{file} exists; remove it or name another")
    save_weights(pretrain(rounds, seed, CURRICULUM), file)


if __name__ == "__main__":
    cyclopts.run(main)
