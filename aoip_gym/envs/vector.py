"""The native Gymnasium vector environment."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, Unpack

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import MultiDiscrete
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from aoip_gym.catalogue.scenarios import NetworkLike
from aoip_gym.drawing.viewer import RENDER_METADATA, Viewer
from aoip_gym.engine.arguments import EnvArguments, episode_limit, shows_options, within_memory
from aoip_gym.engine.shortlisting import new_batch
from aoip_gym.engine.spaces import ArrayMaskedActions
from aoip_gym.engine.specs import KeepsSpec, member_spec
from aoip_gym.envs.attributes import MemberAttributes, refuses_settings
from aoip_gym.envs.pickling import StoredEnv
from aoip_gym.model.generator import NetworkGenerator
from aoip_gym.network import Network
from aoip_gym.support.arrays import Bools, Floats, Masks, Singles
from aoip_gym.support.checks import InputError, choice, whole

_MODES = {
    name: mode for mode in AutoresetMode for name in (mode.value, mode.name, mode.name.lower())
}
_presence_key = functools.cache("_{}".format)


def _marked(infos: dict[str, Any], present: Bools) -> dict[str, Any]:
    """Infos in Gymnasium's layout: each key has a twin that says where it is present."""
    for values in infos.values():
        values[~present] = 0
    return infos | {_presence_key(key): present.copy() for key in infos}


@refuses_settings
class AoIPVectorEnv(StoredEnv, KeepsSpec, VectorEnv):
    """Many `AoIPEnv` in one kernel call, equal step for step to a ``SyncVectorEnv`` of them.

    It takes `AoIPEnv`'s arguments, where ``network`` may also be a list with one network per
    environment, and these:

    Args:
        num_envs: The number of environments.
        max_episode_steps: When to truncate an episode; -1 for never, and None for 1,000.
        autoreset_mode: An ``AutoresetMode``. With the default, next-step, the step that resets
            gives a reward of 0, which is no slot: leave it out of averages.
    """

    metadata = {**RENDER_METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    @shows_options
    def __init__(
        self,
        num_envs: int = 1,
        *,
        network: NetworkLike | Sequence[NetworkLike] | NetworkGenerator | None = None,
        max_episode_steps: int | None = 1000,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **options: Unpack[EnvArguments],
    ) -> None:
        self.num_envs = whole("num_envs", num_envs, 1)
        if not isinstance(autoreset_mode, AutoresetMode):
            autoreset_mode = _MODES[choice("autoreset_mode", autoreset_mode, _MODES)]
        self.autoreset_mode = autoreset_mode
        self.metadata = {**self.metadata, "autoreset_mode": autoreset_mode}
        limit = episode_limit(max_episode_steps)
        with within_memory(self.num_envs):
            self._batch = new_batch(self.num_envs, limit, network, **options)
            self.single_observation_space, self.single_action_space = self._batch.spaces()
            self.observation_space = batch_space(self.single_observation_space, self.num_envs)
            self.action_space = batch_space(self.single_action_space, self.num_envs)
        if self._batch.array_masks and isinstance(self.action_space, MultiDiscrete):
            self.action_space = ArrayMaskedActions(self.action_space.nvec)
        self.render_mode = render_mode
        self._viewers = [Viewer(render_mode, env) for env in range(self.num_envs) if render_mode]
        self._rngs: list[np.random.Generator] = []
        self._members = MemberAttributes(self.num_envs)
        self._everyone = np.ones(self.num_envs, dtype=np.bool_)
        self._ended = ~self._everyone

    @property
    def networks(self) -> tuple[Network, ...]:
        """Each environment's network in its present episode."""
        return tuple(map(self._batch.network, range(self.num_envs)))

    @property
    def blocks(self) -> tuple[str, ...]:
        """The names of the default observation's blocks, in order."""
        return self._batch.blocks

    @property
    def np_random(self) -> np.random.Generator:
        """The generator for wrappers. One that is set also serves every member's next resets."""
        return super().np_random

    @np_random.setter
    def np_random(self, value: np.random.Generator | Sequence[np.random.Generator]) -> None:
        self.set_attr("np_random", value)
        self._np_random = self._members.generators()[0]
        self._np_random_seed = -1

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Singles, dict[str, Any]]:
        """Begin episodes: all, or those in ``options["reset_mask"]``. Seeds count up by one."""
        options = dict(options or {})
        chosen = np.asarray(options.pop("reset_mask", self._everyone))
        if chosen.shape != (self.num_envs,) or chosen.dtype != np.bool_:
            raise InputError(f"reset_mask must be {self.num_envs} booleans, one per environment")
        if not self._rngs and not chosen.all():
            raise ResetNeeded("the first reset() must reset every environment")
        seeds = self._seeds(seed)
        envs = np.flatnonzero(chosen).tolist()
        listed = options.get("network")
        if isinstance(listed, list | tuple) and len(listed) == self.num_envs:
            options["network"] = [listed[env] for env in envs] or None
        start = self._batch.start_from(options, envs)
        if seeds[0] is not None:
            super().reset(seed=seeds[0])
        seeds = [each if chosen[env] else None for env, each in enumerate(seeds)]
        self._rngs = self._members.generators(seeds)
        observations, masks = self._restart(chosen, start)
        self._ended = self._ended & ~chosen
        return observations, _marked(self._batch.report(masks)[2], chosen)

    def _seeds(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if np.ndim(seed) == 0:
            first = whole("seed", seed, 0)
            return list(range(first, first + self.num_envs))
        if len(seed) != self.num_envs:
            raise InputError(f"seed lists {len(seed)} seeds for {self.num_envs} environments")
        return [None if each is None else whole("seed", each, 0) for each in seed]

    def _restart(self, chosen: Bools, start: str) -> tuple[Singles, Masks]:
        envs = np.flatnonzero(chosen).tolist()
        # Those that share a generator draw from it in turn, as in a SyncVectorEnv.
        for group in [[env] for env in envs] if self._members.share_generators else [envs]:
            self._batch.reset(group, self._rngs, start)
        outputs = self._batch.observe()
        if self._viewers:
            for env in envs:
                self._viewers[env].begin(self._batch)
        return outputs

    def step(self, actions: Any) -> tuple[Singles, Floats, Bools, Bools, dict[str, Any]]:
        """Play one slot everywhere. An invalid action raises ValueError and changes nothing."""
        batch = self._batch
        mode = self.autoreset_mode
        actions = batch.check.of_all(actions)
        resets_due = np.count_nonzero(self._ended)  # Several times faster than `any`.
        if not self._rngs or (resets_due and mode is AutoresetMode.DISABLED):
            raise ResetNeeded("call reset() before step()")
        observations, masks = batch.step(actions)
        for viewer in self._viewers:
            viewer.record(batch)
        if resets_due:
            observations, masks = self._restart(self._ended, batch.start)
        rewards, truncated, infos = batch.report(masks)

        final: dict[str, Any] = {}
        if mode is not AutoresetMode.SAME_STEP:
            self._ended = truncated.copy()
        elif np.count_nonzero(truncated):
            last = np.full(self.num_envs, None, dtype=object)
            for env in np.flatnonzero(truncated).tolist():
                last[env] = observations[env]
            final = {"final_obs": last, "final_info": _marked(infos, truncated)}
            final |= {_presence_key(key): truncated.copy() for key in final}
            observations, masks = self._restart(truncated, batch.start)
            infos = batch.report(masks)[2]
        terminated = np.zeros(self.num_envs, dtype=np.bool_)
        for key in tuple(infos):  # As `_marked` does, but faster.
            infos[_presence_key(key)] = self._everyone.copy()
        if final:
            infos = final | infos
        return observations, rewards, terminated, truncated, infos

    def action_masks(self) -> Bools:
        """Which actions can help now, with one row per environment."""
        return self._batch.action_masks()

    def _fixed(self) -> dict[str, Callable[[], Any]]:
        count = self.num_envs
        limit = self._batch.limit
        shared = {
            "blocks": self.blocks,
            "observation_space": self.single_observation_space,
            "action_space": self.single_action_space,
            "render_mode": self.render_mode,
            "metadata": self.metadata,
            "_max_episode_steps": None if limit == np.inf else limit,
        }
        return {
            "action_masks": self.action_masks,
            "network": lambda: self.networks,
            "render": lambda: self.render() or [None] * count,
            "spec": lambda: [member_spec(self.spec, env, limit) for env in range(count)],
            **{
                name: functools.partial(itertools.repeat, value, count)
                for name, value in shared.items()
            },
        }

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Each environment's attribute, or what its method returns, as in a ``SyncVectorEnv``."""
        values = self._members.get(name, self._fixed())
        return tuple(each(*args, **kwargs) if callable(each) else each for each in values)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """`call` without arguments."""
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Set ``network``, ``np_random`` or an attribute of your own: one value, or one each.

        The first two take effect at each environment's next reset.
        """
        if name == "network":
            self._batch.next_networks.set(values)
        else:
            self._members.set(name, values, self._fixed())

    def render(self) -> tuple[Any, ...] | None:
        """One frame per environment."""
        return tuple(viewer.render() for viewer in self._viewers) or None

    def close_extras(self, **kwargs: Any) -> None:
        """Close the windows, if there are any."""
        for viewer in getattr(self, "_viewers", ()):
            viewer.close()
