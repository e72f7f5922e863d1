"""Training the shipped agent: ``python -m aoip_gym.agents.pretraining FILE``.

It has a network for each version of the model, which all learn from the regret reward alone. The
first acts where no model option is on. The second starts as a copy of it, with zero weights for the
appended features, and goes on to learn the options. The third starts by following the selector,
and learns where to differ from it.

A Stable-Baselines3 model has one size of network. So there is one MaskablePPO per kind of random
network, each with its own critic, and they take turns to update a single actor.
"""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import cyclopts
import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from aoip_gym.agents.curriculum import (
    PLAIN,
    SHARING,
    WITH_OPTIONS,
    SharingKind,
    mixed_network,
    sharing_network,
)
from aoip_gym.agents.learning import actor, build_model, one_thread, weights_of
from aoip_gym.agents.settings import SHORTLIST, Settings
from aoip_gym.agents.storage import find_weights, save_weights
from aoip_gym.agents.weights import Weights
from aoip_gym.model.generator import NetworkGenerator
from aoip_gym.network import Network
from aoip_gym.signals.debts import HAND_OVER
from aoip_gym.support.checks import InputError
from aoip_gym.support.paths import user_path
from aoip_gym.support.progress import advance_by, working

_LEARNING_RATE = 3e-3
_EXTENDING = Settings(batch_size=1024, epochs=2, gamma=0.98, entropy=0.004, shortlist=SHORTLIST)


class _Levelled(VecEnvWrapper):
    """Divides each environment's rewards by their recent size, so that no network drowns the rest.

    The agent starts well here, so that size changes little.
    """

    def __init__(self, envs: VecEnv) -> None:
        super().__init__(envs)
        self._squares = np.zeros(self.num_envs)
        self._steps = 0

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        self._steps += 1
        self._squares += (np.square(rewards) - self._squares) / min(self._steps, 1000)
        return observations, rewards / (3 * np.sqrt(self._squares) + 0.3), dones, infos


def _levelled_model(networks: list[Network], settings: Settings) -> BaseAlgorithm:
    model = build_model(networks, settings)
    assert model.env is not None
    model.set_env(_Levelled(model.env))
    return model


def _take_turns(models: Sequence[BaseAlgorithm], rounds: int) -> Weights:
    """Give each model `rounds` updates, starting from the last one's actor."""
    latest = models[-1]
    with one_thread(), working("Training", rounds):
        for done in range(rounds):
            rate = _LEARNING_RATE * (1 - done / rounds)
            for model in models:
                actor(model).load_state_dict(actor(latest).state_dict())
                model.lr_schedule = lambda _, rate=rate: rate  # type: ignore[misc]
                latest = model.learn(1, reset_num_timesteps=False)  # One whole rollout.
            advance_by(1)
    return weights_of(latest)


def pretrain(rounds: int, seed: int, curriculum: Sequence[NetworkGenerator] = PLAIN) -> Weights:
    """The network for the model without options."""
    models = []
    for index, generator in enumerate(curriculum):
        envs = min(128, max(32, 2560 // generator.size))
        own_seed = 128 * (seed * len(curriculum) + index)  # Each environment takes the next one.
        settings = Settings(envs=envs, batch_size=8 * envs, seed=own_seed, shortlist=0)
        models.append(build_model(generator, settings))
    return _take_turns(models, rounds)


def extend(
    simpler: Weights,
    rounds: int,
    seed: int,
    kinds: Sequence[tuple[int, str]] = WITH_OPTIONS,
    envs: int = 128,
) -> Weights:
    """The first two networks. Each environment keeps its own, whose nodes take long to solve."""
    models = []
    with working("Solving the networks", len(kinds)):
        for index, (size, on_busy) in enumerate(kinds):
            first = envs * (seed * len(kinds) + index)
            repeats = 2 if size <= 4 else 8
            seeds = [first + env // repeats for env in range(envs)]
            networks = [mixed_network(size, on_busy, each) for each in seeds]
            settings = dataclasses.replace(_EXTENDING, envs=envs, seed=first)
            models.append(_levelled_model(networks, settings))
            advance_by(1)
    layers = [each for each in actor(models[-1]).modules() if isinstance(each, torch.nn.Linear)]
    for layer, learned in zip(layers, map(torch.tensor, simpler.layers), strict=True):
        lacking = layer.in_features + 1 - learned.shape[1]
        if layer.out_features == 1:  # Halved scores make it try other actions again.
            learned = learned / 2
        layer.weight.data = torch.nn.functional.pad(learned[:, :-1], (0, lacking))
        layer.bias.data = learned[:, -1].clone()
    return dataclasses.replace(_take_turns(models, rounds), simpler=simpler, debt_limit=HAND_OVER)


def extend_to_sharing(
    earlier: Weights,
    rounds: int,
    seed: int,
    kinds: Sequence[tuple[int, int, str, int]] = SHARING,
    envs: int = 128,
) -> Weights:
    """The whole agent, from its networks for the earlier versions of the model."""
    models = []
    with working("Solving the networks", len(kinds)):
        for index, kind in enumerate(map(SharingKind._make, kinds)):
            first = envs * (seed * len(kinds) + index)
            repeats = 4 if kind.size <= 8 else 8
            networks = [sharing_network(*kind, first + env // repeats) for env in range(envs)]
            settings = Settings(
                envs=envs,
                seed=first,
                rollout=32,
                epochs=2,
                entropy=0.003,
                gamma=1 - 0.03 / kind.scale,
                gae_lambda=1 - 0.1 / kind.scale**0.5,
                episode=512 * kind.scale,
            )
            models.append(_levelled_model(networks, settings))
            advance_by(1)
    learned = _take_turns(models, rounds)
    return dataclasses.replace(learned, simpler=earlier, debt_limit=HAND_OVER, auditions=True)


def main(
    file: Path,
    *,
    rounds: int = 220,
    sharing_rounds: int = 130,
    seed: int = 0,
    from_scratch: bool = False,
) -> None:
    """Train an agent on random networks, and write it to FILE (.safetensors).

    Args:
        rounds: The updates for each kind of network, in the first two networks.
        sharing_rounds: The same in the third.
        from_scratch: Also train the first two networks, in place of taking those of pretrained-2.
    """
    file = user_path("file", file)
    if file.exists():
        raise InputError(f"{file} exists; remove it or name another")
    if from_scratch:
        earlier = extend(pretrain(rounds, seed), rounds, seed)
    else:
        earlier = find_weights("pretrained-2")
    save_weights(extend_to_sharing(earlier, sharing_rounds, seed), file)


if __name__ == "__main__":
    cyclopts.run(main)
