"""Episodes in which the agent sees, and chooses among, only the nodes most worth sending."""

from typing import Any

import numpy as np
from gymnasium import spaces

from aoip_gym.engine.batch import Batch, Step
from aoip_gym.engine.spaces import ArrayMaskedActions
from aoip_gym.support.arrays import Bools, Floats, Ints, Masks, Singles
from aoip_gym.support.checks import InputError, whole


class ShortlistActions(spaces.Discrete):
    """Places in a shortlist, and idling last. By this type a saved model shows how it learned.

    Stable-Baselines3's zip files name it by this module's path, so it must not move.

    Attributes:
        shortlist: The length that was asked for, which a small network does not fill.
    """

    shortlist: int


class SeveralShortlistActions(ArrayMaskedActions):
    """`ShortlistActions` for each of several channels. It must not move either."""

    shortlist: int


def choices_in(space: Any) -> int:
    """How many nodes or places an action space offers, with one channel or with several."""
    return int(space.nvec[0] if isinstance(space, spaces.MultiDiscrete) else space.n) - 1


class ShortlistBatch(Batch):
    """A batch whose actions, masks and features go by place in each environment's shortlist."""

    _listed: Ints

    def __init__(self, *arguments: Any, shortlist: int, **options: Any) -> None:
        self._length = whole("shortlist", shortlist, 1)
        if options.get("observation") != "features":
            raise InputError('shortlist needs observation="features"')
        options["shortlist"] = self._length
        super().__init__(*arguments, **options)
        rows = np.arange(self.count)
        self._rows = rows[:, None] if self.channels > 1 else rows

    def spaces(self) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        """One environment's observation and action spaces."""
        several = SeveralShortlistActions([self.idle + 1] * self.channels)
        actions: Any = several if self.channels > 1 else ShortlistActions(self.idle + 1)
        actions.shortlist = self._length
        return super().spaces()[0], actions

    def nodes_of(self, actions: Any) -> Any:
        """The node that each environment's action sends now, or `size` for idling."""
        return self._listed[self._rows, actions]

    def _run(self, plays: bool) -> tuple[Singles, Masks]:
        observations, masks = super()._run(plays)
        return observations, self._by_place(masks)

    def action_masks(self) -> Bools:
        """Which actions can help, for every environment."""
        return self._by_place(super().action_masks())

    def _by_place(self, masks: Any) -> Any:
        by_channel = masks.reshape(self.count, self.channels, -1)
        return np.take_along_axis(by_channel, self._listed[:, None], 2).reshape(self.count, -1)

    def report(self, masks: Masks) -> tuple[Floats, Bools, dict[str, Any]]:
        """As in `Batch`, with the listed nodes among the infos."""
        rewards, truncated, infos = super().report(masks)
        return rewards, truncated, infos | {"shortlist": self._listed[:, :-1].copy()}

    def step_one(self, action: Any) -> Step:
        """For a batch of one, Gymnasium's `step`."""
        observations, masks = self.step(self.check.of_one(action))
        return observations[0], float(self.rewards[0]), False, False, self.infos(masks)[0]


def new_batch(*arguments: Any, shortlist: int | None = None, **options: Any) -> Batch:
    """The batch that an environment's arguments ask for."""
    if shortlist is None:
        return Batch(*arguments, **options)
    return ShortlistBatch(*arguments, shortlist=shortlist, **options)
