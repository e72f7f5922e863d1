"""An episode under random access, for the PettingZoo environment and for pictures."""

import math

import numpy as np

from aoip_gym.access.medium import learn_now, new_medium, resolve_now, wake
from aoip_gym.drawing.history import Setting
from aoip_gym.drawing.viewer import Viewer
from aoip_gym.engine.batch import Batch
from aoip_gym.network import Network
from aoip_gym.stored.recipes import Part, State


class ContendedEpisode(Part):
    """A batch of one whose action is what the nodes' own choices come to."""

    def __init__(self, network: Network, render_mode: str | None) -> None:
        self.batch = Batch(1, math.inf, network)
        self.medium = new_medium(network)
        self.viewer = None
        if render_mode is not None:
            self.viewer = Viewer(render_mode, 0)
            self.viewer.setting = Setting(contended=True)

    def reset(self, rng: np.random.Generator) -> None:
        """Begin anew, with each node woken at a random slot."""
        batch = self.batch
        batch.reset([0], [rng], "fresh")
        wake(self.medium, batch.states[0], batch.network(0), rng)
        if self.viewer is not None:
            batch.observe()
            self.viewer.begin(batch)

    def play(self) -> None:
        """Play the choices that are in the medium."""
        batch = self.batch
        resolve_now(self.medium, batch.episodes.actions)
        batch.step(batch.actions)
        learn_now(self.medium, batch.episodes.traffic)
        if self.viewer is not None:
            self.viewer.record(batch, choices=self.medium.choices)

    def _stored_state(self) -> State:
        return {
            "batch": self.batch._stored_state(),
            "medium": self.medium._asdict(),
            "viewer": self.viewer and self.viewer.saved(),
        }

    def _restore_state(self, state: State) -> None:
        self.batch._restore_state(state["batch"])
        for name, values in state["medium"].items():
            getattr(self.medium, name)[:] = values
        if self.viewer and state["viewer"]:
            self.viewer.resume(self.batch, state["viewer"])
