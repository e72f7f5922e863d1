"""The batch of environments in Stable-Baselines3's form."""

import time
from collections.abc import Sequence
from typing import Any, Unpack

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from aoip_gym.catalogue.scenarios import NetworkLike
from aoip_gym.engine.arguments import EnvArguments, episode_limit, shows_options, within_memory
from aoip_gym.engine.shortlisting import new_batch
from aoip_gym.envs.attributes import MemberAttributes, cannot_set, refuses_settings
from aoip_gym.envs.pickling import StoredEnv
from aoip_gym.model.generator import NetworkGenerator
from aoip_gym.support.arrays import Bools, Masks, Singles
from aoip_gym.support.checks import InputError, whole


@refuses_settings
class AoIPVecEnv(StoredEnv, VecEnv):
    """A native ``VecEnv``, equal step for step to ``make_vec_env("AoIP-v0")``.

    It takes the arguments of ``gym.make``, except `render_mode`. `network` may also be a list
    with one network per environment. MaskablePPO finds its masks by itself. As under a
    ``Monitor``, an episode's last info has its return and length, which Stable-Baselines3 logs.
    """

    render_mode = None

    @shows_options
    def __init__(
        self,
        num_envs: int = 1,
        *,
        network: NetworkLike | Sequence[NetworkLike] | NetworkGenerator | None = None,
        max_episode_steps: int | None = 1000,
        **options: Unpack[EnvArguments],
    ) -> None:
        given: dict[str, Any] = dict(options)
        if given.pop("render_mode", None) is not None:
            raise InputError("AoIPVecEnv does not render; gym.make and gym.make_vec do")
        count = whole("num_envs", num_envs, 1)
        limit = episode_limit(max_episode_steps)
        with within_memory(count):
            self._batch = new_batch(count, limit, network, **given)
        self._rngs: list[np.random.Generator] = []
        self._members = MemberAttributes(count)
        self._returns = np.zeros(count)
        self._began = time.monotonic()
        super().__init__(count, *self._batch.spaces())

    def reset(self) -> Singles:
        """Begin an episode everywhere, with the seeds and options that were set for it."""
        starts = [self._batch.start_from(each, [env]) for env, each in enumerate(self._options)]
        self._rngs = self._members.generators(self._seeds)
        for env, start in enumerate(starts):
            self._restart([env], start)
        self._returns[:] = 0
        self._reset_seeds()
        self._reset_options()
        observations, masks = self._batch.observe()
        self.reset_infos = self._infos(masks)
        return observations

    def _restart(self, envs: list[int], start: str) -> None:
        self._batch.reset(envs, self._rngs, start)

    def _infos(self, masks: Masks) -> list[dict[str, Any]]:
        return self._batch.infos(masks)

    def step_async(self, actions: np.ndarray) -> None:
        """Check the actions and keep them for `step_wait`."""
        if not self._rngs:
            raise ResetNeeded("call reset() before step()")
        self._actions = self._batch.check.of_all(actions).copy()

    def step_wait(self) -> VecEnvStepReturn:
        """Play one slot everywhere, and begin a new episode where one ends."""
        batch = self._batch
        observations, masks = batch.step(self._actions)
        rewards = batch.rewards.astype(np.float32)
        self._returns += batch.rewards
        dones = batch.truncated()
        reports = self._infos(masks)
        for report, done in zip(reports, dones.tolist(), strict=True):
            report["TimeLimit.truncated"] = done
        if ended := np.flatnonzero(dones).tolist():
            seconds = round(time.monotonic() - self._began, 6)
            for env in ended:
                reports[env]["terminal_observation"] = observations[env]
                total = round(float(self._returns[env]), 6)
                reports[env]["episode"] = {"r": total, "l": int(batch.limit), "t": seconds}
            self._returns[ended] = 0
            self._restart(ended, batch.start)
            observations, masks = batch.observe()
            self.reset_infos = self._infos(masks)
        return observations, rewards, dones, reports

    def action_masks(self) -> Bools:
        """Which actions can help now, with one row per environment."""
        return self._batch.action_masks()

    def close(self) -> None:
        """There is nothing to release."""

    def has_attr(self, attr_name: str) -> bool:
        """Whether `get_attr` or `env_method` knows this name."""
        return attr_name == "network" or hasattr(self, attr_name)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Each environment's ``network`` or ``action_masks``, or an attribute that all share."""
        if attr_name == "action_masks":
            return [lambda env=env: self.action_masks()[env] for env in self._get_indices(indices)]
        if attr_name == "network":
            return [self._batch.network(env) for env in self._get_indices(indices)]
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set the ``network`` that these environments play from their next resets on."""
        if attr_name != "network":
            raise cannot_set(attr_name)
        envs = [range(self.num_envs)[env] for env in self._get_indices(indices)]
        self._batch.next_networks.set(value, envs)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> Any:
        """Answer ``"action_masks"``, the only method that the environments have."""
        if method_name != "action_masks":
            raise AttributeError(f"env_method knows only 'action_masks', not {method_name!r}")
        masks = self.action_masks()
        return masks if indices is None else masks[list(self._get_indices(indices))]

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        """True only for ``Monitor``, whose work is built in."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[None]:
        """There are no pictures; ``gym.make`` has them."""
        return [None] * self.num_envs
