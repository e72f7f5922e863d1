"""Simulations of several independent runs, which environments and rules bring to `evaluate`."""

import contextlib
from typing import Any

import numpy as np

from aoip_gym.engine.simulation import Simulation
from aoip_gym.model.world import World
from aoip_gym.network import Network, is_on
from aoip_gym.support.arrays import Floats


class RestartingSimulation(Simulation):
    """One whose state is not all in view, so it never repeats, and may never forget its start.

    Attributes:
        counting: Whether the slots that are played go into the totals.
        compiled: Whether they are played wholly in a kernel.
        own_cost: Whether the cost is one that the user defined.
    """

    own_cost = False
    compiled = False

    def __init__(self, network: Network, rng: np.random.Generator) -> None:
        super().__init__(network, rng, record=1, tally=True, sees_debts=True)
        self.repeatable = False
        self.counting = True
        self.network = network
        self.rng = rng

    def _reset(self) -> None:
        """Begin a run with new random numbers."""
        raise NotImplementedError

    def follow(self, world: World) -> None:
        """Count the slots of an environment that has this world."""
        self.state = world.states[0]
        self.arrays = self.arrays._replace(**world._asdict())

    def seeded(self, seed: int) -> contextlib.AbstractContextManager[None]:
        """What the runs must be played within."""
        return contextlib.nullcontext()

    def restart(self, warmup: int) -> None:
        """Begin another run, and play its first slots without counting them."""
        self._reset()
        self.counting = False
        self.run(warmup)
        self.counting = True

    def own_figures(self, slots: int) -> dict[str, Any]:
        """The fields of an `Evaluation` of these slots that differ from a scheduled network's."""
        raise NotImplementedError

    def penalty_sums(self) -> Floats | None:
        """Each node's cost in the counted slots, before its weight. None if that is its AoIP."""
        return self.totals.penalties[:-1] if is_on(self.network, "penalties") else None
