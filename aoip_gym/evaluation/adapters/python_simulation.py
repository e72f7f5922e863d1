"""Long runs of policies that are not ours: models, objects with ``predict``, and functions."""

import collections
import copy
from typing import Any

import numpy as np

from aoip_gym.engine.simulation import Simulation, play_slot, shortest_period
from aoip_gym.evaluation.adapters.calling import Caller
from aoip_gym.evaluation.adapters.matching import match
from aoip_gym.evaluation.adapters.wrapped import Wrapped
from aoip_gym.jit.compiling import entry_point
from aoip_gym.network import Network

_RECORDED_ACTIONS = 2**20


class PythonSimulation(Simulation):
    """A run that asks Python for each action.

    Such code may hide a counter or a random generator, so a repeated state proves nothing
    until `accept_periodic_actions`. Plain Stable-Baselines3 models are known to hide neither.
    No run counts as repeating if its policy samples, or is under a wrapper that we do not know.
    """

    def __init__(self, policy: Any, network: Network, rng: np.random.Generator) -> None:
        wrapped = policy if isinstance(policy, Wrapped) else Wrapped(policy)
        self.caller = Caller(wrapped.policy, wrapped.deterministic)
        self.caller.model, self._feed = match(self.caller.model, wrapped, network)
        self.caller.takes_pairs = self._feed.action_space.shape == (2,)
        same_rng = copy.deepcopy(rng)
        layout = self._feed.batch.layout
        super().__init__(
            network, rng, _RECORDED_ACTIONS, tally=True, sees_debts=True, layout=layout
        )
        self._feed.begin(self.arrays.states, same_rng)
        self._play = entry_point(play_slot, self.arrays, 0)
        memory = self._feed.memory
        self._may_repeat = self.repeatable and memory is not None and not self.caller.samples
        self.repeatable = self._may_repeat and self.caller.is_memoryless
        # The last states, which a stack of frames still holds, are part of what must repeat.
        self._past: collections.deque[bytes] = collections.deque(maxlen=memory or 0)
        self._saved_past = self._past.copy()
        self._action_period = 1

    def _save(self) -> None:
        super()._save()
        self._saved_past = self._past.copy()

    def _advance(self, stop: int) -> bool:
        while self.slot < stop:
            if self._past.maxlen:
                self._past.append(self.state.tobytes())
            self.arrays.actions[0] = self._feed.next_action(self.caller, self.slot + 1)
            repeated = self._play(self.arrays, self.slot)
            self.slot += 1
            in_step = repeated and (self.slot - self._saved_at) % self._action_period == 0
            if in_step and self._past == self._saved_past:
                return True
        return False

    def accept_periodic_actions(self, slots: int) -> bool:
        """Begin to look for a cycle if the last `slots` actions repeated at least four times."""
        if self.repeatable or not self._may_repeat:
            return False
        actions = self.recent_actions(slots)
        self._action_period = shortest_period(actions)
        self.repeatable = 4 * self._action_period <= len(actions)
        return self.repeatable
