"""The Gymnasium environment."""

from typing import Any, Unpack

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from aoip_gym.catalogue.scenarios import NetworkLike
from aoip_gym.drawing.viewer import RENDER_METADATA, Viewed, Viewer
from aoip_gym.engine.arguments import ARGUMENTS, EnvArguments, shows_options
from aoip_gym.engine.shortlisting import new_batch
from aoip_gym.engine.specs import KeepsSpec
from aoip_gym.envs.attributes import refuses_settings, take_misplaced_settings
from aoip_gym.envs.pickling import StoredEnv
from aoip_gym.model.generator import NetworkGenerator
from aoip_gym.network import Network
from aoip_gym.support.arrays import Bools, Singles


@refuses_settings
class AoIPEnv(StoredEnv, KeepsSpec, Viewed, gymnasium.Env[Singles, Any]):
    """N sensors share a channel, and each one's processor takes D slots per packet.

    **Actions.** ``Discrete(N + 1)``: ``i < N`` transmits node ``i``, and ``N`` idles. With M
    channels it is ``MultiDiscrete([N + 1] * M)``. The nodes go on air in the order given, as far as
    channels and batteries allow, and one that is named twice counts once.

    **Observations.** A flat float32 ``Box`` of blocks of N, for the slot about to be decided:
    ``aoiu``, ``busy``, ``progress`` and ``aoip``, and then those that the network's options need.
    `blocks` names them, and `split_observation` takes them apart.

    **Rewards.** ``-(1/N) * sum(w * AoIP)`` of the slot just entered, so the long-run mean is minus
    AWSAoIP. Under penalties, each node's penalty takes the place of its AoIP.

    **Episodes** never terminate. ``gym.make`` truncates them after ``max_episode_steps``, 1,000 by
    default.

    **Info.** ``lower_bound``, ``average_aoip``, ``wasteful``, ``delivered`` and ``action_mask``,
    which with several channels is a tuple. With minimum throughputs, ``cost`` is the mean debt.
    With any field from `channels` on, there is ``average_penalty`` too.

    Args:
        network: A `Network`, a scenario's name, a file's path or a `NetworkGenerator`. As a reset
            option it changes the network, to one of the same size.
        processing_times: In place of `network`. The arguments from `weights` to `foresight` are
            the other fields of `Network`, and may also change the one given as `network`.
        start: ``"fresh"``, with every age at 1 and every processor idle, or ``"random"`` for a
            random reachable state. Also a reset option.
        reward: ``"aoip"``, or ``"regret"``, which has the same best policy and no delay.
        observation: ``"default"``, or ``"features"`` for blocks that suit any network.
        shortlist: K, with features, to see and choose among only the K nodes most worth sending.
            ``info["shortlist"]`` lists them.
        node_costs: Whether ``info["node_costs"]`` has each node's weight times its AoIP or penalty.
            Their mean is the slot's cost.
        array_masks: Whether the mask of several channels is one array, with a row for each. The
            action space's ``sample`` then takes that.
        render_mode: ``"ansi"``, ``"rgb_array"`` or ``"human"``.
    """

    metadata = RENDER_METADATA

    @shows_options
    def __init__(
        self,
        network: NetworkLike | NetworkGenerator | None = None,
        *,
        render_mode: str | None = None,
        **options: Unpack[EnvArguments],
    ) -> None:
        self._batch = new_batch(1, np.inf, network, **options)
        self.observation_space, self.action_space = self._batch.spaces()
        self.render_mode = render_mode
        self._viewer = None if render_mode is None else Viewer(render_mode, 0)
        self._begun = False

    @property
    def network(self) -> Network:
        """The network of this episode. One that is set is played from the next reset on."""
        return self._batch.network(0)

    @network.setter
    def network(self, network: NetworkLike | NetworkGenerator) -> None:
        self._batch.next_networks.set(network)

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """As in Gymnasium, but a wrapper never keeps one of our arguments as its own attribute."""
        return super().set_wrapper_attr(name, value, force=force or name in ARGUMENTS)

    @property
    def blocks(self) -> tuple[str, ...]:
        """The names of the default observation's blocks, in order."""
        return self._batch.blocks

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        """Begin an episode. Its options are ``start``, and a ``network`` to play from now on."""
        take_misplaced_settings(self)
        start = self._batch.start_from(options)
        super().reset(seed=seed)
        self._batch.reset([0], [self.np_random], start)
        self._begun = True
        observations, masks = self._batch.observe()
        if self._viewer is not None:
            self._viewer.begin(self._batch)
        return observations[0], self._batch.infos(masks)[0]

    def step(self, action: Any) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        """Play one slot. An invalid action raises ValueError and changes nothing."""
        if not self._begun:
            self._batch.check.of_one(action)
            raise ResetNeeded("call reset() before step()")
        answer = self._batch.step_one(action)
        if self._viewer is not None:
            self._viewer.record(self._batch)
        return answer

    def action_masks(self) -> Bools:
        """Which actions can help now, as MaskablePPO asks for them."""
        return self._batch.action_masks()[0]
