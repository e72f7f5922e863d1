"""The environment for a user's own physics or cost."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any, Unpack

import numpy as np
from gymnasium.error import ResetNeeded

from aoip_gym.catalogue.scenarios import NetworkLike
from aoip_gym.drawing.history import Setting
from aoip_gym.engine.arguments import EnvArguments, episode_limit, shows_options
from aoip_gym.engine.shortlisting import ShortlistBatch
from aoip_gym.engine.stepping import AVERAGE_AOIP, DEBT, DELIVERED, WASTEFUL
from aoip_gym.envs.custom_runs import CustomSimulation
from aoip_gym.envs.custom_slot import ScriptedSlot
from aoip_gym.envs.single import AoIPEnv
from aoip_gym.model.blocks import BLOCKS, BUSY, PROGRESS
from aoip_gym.model.events import ARRIVAL
from aoip_gym.model.generator import NetworkGenerator
from aoip_gym.model.links import true_chance
from aoip_gym.network import longest_times
from aoip_gym.network.fields import MAX_PROCESSING_TIME
from aoip_gym.support.arrays import Floats, Masks, Singles
from aoip_gym.support.checks import InputError, show

_TRUTHS = int | np.bool_ | np.integer
_NUMBERS = int | float | np.integer | np.floating


class CustomEnv(AoIPEnv):
    """``AoIP-v0`` with physics or a cost of your own: override `arrives`, `service_time` or `cost`.

    Each of these hooks may read `slot`, `state`, `senders`, `network` and ``np_random``, and may
    ask ``super()`` what the network would do. Set up state of your own in `reset`, and move it on
    in `step` or in a hook.

    It has the spaces and arguments of ``AoIP-v0``, but not the regret reward. Its info has no
    ``lower_bound``, which need not hold, and ``average_penalty`` is the episode's mean cost.

    Args:
        max_episode_steps: The slot at which episodes are truncated: 1,000 by default, or never if
            -1. If ``gym.make`` built the environment, the limit is left to that.

    Attributes:
        slot: The slot that `state` describes, which is 0 after a reset.
        senders: The nodes that are on air in the slot being played, or were in the last one.
    """

    slot: int
    senders: tuple[int, ...]

    _has_own_physics = True  # By this, lower layers know one.
    _evaluation_runs = CustomSimulation  # How `evaluate` plays it.

    @shows_options
    def __init__(
        self,
        network: NetworkLike | NetworkGenerator | None = None,
        *,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **options: Unpack[EnvArguments],
    ) -> None:
        if options.get("reward") == "regret":
            raise InputError(
                'a CustomEnv does not take reward="regret", which needs the network\'s own '
                'physics and cost; use reward="aoip"'
            )
        super().__init__(network, render_mode=render_mode, **options)
        self._limit = episode_limit(max_episode_steps)
        self._reports_node_costs = options.get("node_costs", False)
        self._service_times = np.zeros(self._batch.size, np.int64)
        self._begin_episode()
        if self._viewer is not None:
            self._viewer.setting = Setting(bounded=False, own_cost=self._own_cost)

    def arrives(self, node: int) -> bool:
        """Whether this node's transmission arrives. It is asked in its last slot on air."""
        model = self._batch.episodes.model
        chance = true_chance(self._batch.world, 0, node, model, model.options, 0)
        return bool(self.np_random.random() < chance)

    def service_time(self, node: int) -> int:
        """How many slots this node's service takes. It is asked in the first of them."""
        time = self.network.processing_times[node]
        if isinstance(time, int):
            return time
        slots, chances = zip(*time, strict=True)
        return int(self.np_random.choice(slots, p=chances))

    def cost(self, node: int) -> float:
        """What this node costs in the slot just entered. The reward is minus the nodes' mean.

        It is asked once a slot for each node, in order. By default it is the node's weight times
        its AoIP, or times its penalty.
        """
        return float(self._network_costs[node])

    @property
    def state(self) -> dict[str, np.ndarray]:
        """A copy of the state by block name, with one entry per node: ``state["aoip"][node]``."""
        return self._named_state

    def node_costs(self) -> Floats:
        """Each node's `cost` in the last step. After a reset, what the network would charge."""
        return np.array(self._costs)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        """Begin an episode, as ``AoIP-v0`` does. It calls no hook."""
        observation, info = super().reset(seed=seed, options=options)
        self._begin_episode()
        return observation, self._info(np.ravel(info["action_mask"]))

    def step(self, action: Any) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        """Play one slot. A hook that fails raises ValueError, and the episode is over."""
        batch = self._batch
        action = batch.check.of_one(action)
        if not self._begun:
            raise ResetNeeded("call reset() before step(), and again after a hook has failed")
        if self._own_arrivals or self._own_times:
            self._play_with_hooks(action)
            observations, masks = batch.observe()
        else:
            ongoing = self._on_air()
            observations, masks = batch.step(action)
            self.senders = tuple(sorted(ongoing + batch.sent(0)))
            self._enter_next_slot()

        if self._own_cost:
            self._costs = self._ask("cost", range(batch.size), _checked_cost)
        else:
            self._costs = self._network_costs.tolist()
        cost = sum(self._costs) / batch.size
        self._total_cost += cost
        if self._viewer is not None:
            self._viewer.record(batch, average=self._total_cost / self.slot)
        truncated = self.slot >= self._limit and self.spec is None
        return observations[0], -cost, False, truncated, self._info(masks[0])

    def _begin_episode(self) -> None:
        self._own_arrivals = self._is_overridden("arrives")
        self._own_times = self._is_overridden("service_time")
        self._own_cost = self._is_overridden("cost")
        self._fractions = [name for name in self.blocks if BLOCKS[name].unit > 1]
        for name in ("_scripted", "_named_state", "_network_costs"):
            vars(self).pop(name, None)
        self.slot = 0
        self.senders = ()
        self._costs = self._network_costs.tolist()
        self._total_cost = 0.0
        # Services that are under way at a random start take as long as the network allows.
        state = self._batch.states[0]
        self._service_times[:] = np.where(state[BUSY], longest_times(self.network), state[PROGRESS])

    def _is_overridden(self, hook: str) -> bool:
        return getattr(getattr(self, hook), "__func__", None) is not getattr(CustomEnv, hook)

    @functools.cached_property
    def _named_state(self) -> dict[str, np.ndarray]:
        rows = self._batch.states[0].copy()
        rows.flags.writeable = False  # Writing to it would have no effect.
        state = dict(zip(self.blocks, rows, strict=False))
        for name in self._fractions:
            state[name] = state[name] / BLOCKS[name].unit
        return state

    @functools.cached_property
    def _scripted(self) -> ScriptedSlot:
        return ScriptedSlot(self._batch, self._own_times, self._service_times)

    @functools.cached_property
    def _network_costs(self) -> Floats:
        return self._batch.node_costs()[0]

    def _on_air(self) -> list[int]:
        """The nodes whose transmissions began in an earlier slot, and go on."""
        if "on_air" not in self._batch.blocks:
            return []
        return np.flatnonzero(self.state["on_air"]).tolist()

    def _play_with_hooks(self, action: Any) -> None:
        batch = self._batch
        scripted = self._scripted
        batch.actions[:] = batch.nodes_of(action)
        landing = scripted.landing()
        self.senders = tuple(sorted(self._on_air() + batch.sent(0)))
        if self._own_arrivals:
            arrivals = self._ask("arrives", landing, _checked_arrival)
            for node, arrives in zip(landing, arrivals, strict=True):
                scripted.script.given[ARRIVAL, node] = arrives

        scripted.play()
        self._enter_next_slot()

        if self._own_times:
            starting = (batch.states[0, PROGRESS] == 1).nonzero()[0].tolist()
            times = self._ask("service_time", starting, _checked_time)
            for node, time in zip(starting, times, strict=True):
                self._service_times[node] = time
                if self.network.foresight:
                    batch.states[0, BUSY, node] = time > 1
            vars(self).pop("_named_state", None)

    def _enter_next_slot(self) -> None:
        self.slot += 1
        vars(self).pop("_named_state", None)
        vars(self).pop("_network_costs", None)

    def _ask(self, name: str, nodes: Iterable[int], check: Callable[[Any], Any]) -> list[Any]:
        """A hook's checked answers for these nodes."""
        hook = getattr(self, name)
        answers = []
        for node in nodes:
            try:
                answer = hook(node)
            except Exception as error:
                problem = f"raised {type(error).__name__}: {error}"
                raise self._failure(name, node, problem) from error
            try:
                answers.append(check(answer))
            except InputError as error:
                raise self._failure(name, node, f"returned {show(answer)}, but {error}") from None
        return answers

    def _failure(self, hook: str, node: int, problem: str) -> InputError:
        self._begun = False  # The slot is half played.
        return InputError(f"slot {self.slot}: {type(self).__name__}.{hook}({node}) {problem}")

    def _info(self, mask: Masks) -> dict[str, Any]:
        """It is written out, since `Batch.infos` would make a step a third slower."""
        batch = self._batch
        flags = batch.episodes.flags
        info: dict[str, Any] = {
            "average_aoip": batch.figures.item(AVERAGE_AOIP, 0),
            "average_penalty": self._total_cost / max(self.slot, 1),
            "wasteful": flags.item(WASTEFUL, 0),
            "delivered": flags.item(DELIVERED, 0),
            "action_mask": mask,
        }
        if batch.channels > 1:
            by_channel = mask.reshape(batch.channels, -1)
            info["action_mask"] = by_channel if batch.array_masks else tuple(by_channel)
        if "debt" in batch.blocks:
            info["cost"] = batch.figures.item(DEBT, 0)
        if self._reports_node_costs:
            info["node_costs"] = self.node_costs()
        if isinstance(batch, ShortlistBatch):
            info["shortlist"] = batch.nodes_of(np.arange(batch.idle)).ravel()
        return info


def _checked_arrival(answer: Any) -> bool:
    if not isinstance(answer, _TRUTHS) or answer not in (0, 1):
        raise InputError("it must return True or False, as self.np_random.random() < chance does")
    return bool(answer)


def _checked_time(answer: Any) -> int:
    is_number = isinstance(answer, _NUMBERS)
    if not (is_number and 1 <= answer <= MAX_PROCESSING_TIME and answer % 1 == 0):
        raise InputError(f"a time must be whole slots, from 1 to {MAX_PROCESSING_TIME:,}")
    return int(answer)


def _checked_cost(answer: Any) -> float:
    try:
        if math.isfinite(answer):
            return float(answer)
    except (TypeError, OverflowError):
        pass
    raise InputError("a cost must be one finite number")
