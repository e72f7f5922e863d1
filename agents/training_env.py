"""The environments that our own training learns from."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from aoip_gym.agents.settings import Settings
from aoip_gym.agents.vec_env import AoIPVecEnv
from aoip_gym.engine.stepping import Shaping
from aoip_gym.model.blocks import BUSY, ONE, has_news, newest_age, sample_age
from aoip_gym.model.dynamics import arrival_chance
from aoip_gym.model.generator import NetworkGenerator
from aoip_gym.model.parameters import DROP, QUEUE, Model, Options
from aoip_gym.network import Network
from aoip_gym.relaxation.option_features import debt_worth
from aoip_gym.support.arrays import Floats, Ints, Masks
from aoip_gym.support.compiling import lean

Networks = Network | list[Network] | NetworkGenerator

_MEAN_DEBT = 4.0  # At the start of an episode, which is too short to run one up.
_SUBSIDY_CUT = 0.2  # Debts can make up for too low a subsidy, but not for too high a one.


@lean
def _write_repayments(
    states: Ints, nodes: Ints, model: Model, options: Options, shaping: Shaping, out: Floats
) -> None:
    """What each transmission is worth to a requirement, beyond the subsidy in the regret.

    It counts the packet, less what fell due since the last one. Those terms add up to the
    surplus over the requirement, with far less noise than a count of packets per slot.
    """
    blocks = model.blocks
    for env in range(len(states)):
        node, row, out[env] = nodes[env], env % len(model.weights), 0.0
        if node == states.shape[2] or not has_news(states, env, node, blocks):
            continue
        free = not states[env, BUSY, node]
        if free or model.on_busy != DROP:
            added = free or (model.on_busy == QUEUE and not states[env, blocks.waiting, node])
            since = newest_age(states, env, node, blocks) - sample_age(states, env, node, blocks)
            surplus = added - options.requirements[row, node] / ONE * since
            worth = debt_worth(states, env, node, model, shaping.scales, row)
            worth -= _SUBSIDY_CUT * shaping.relaxation.subsidies[row, node]
            out[env] = arrival_chance(states, env, node, model, row) * worth * surplus


class TrainingEnv(AoIPVecEnv):
    """Rewards in a unit that suits the network, with a Lagrangian whose prices are the debts.

    A running normaliser would do harm: the regret falls a hundredfold while the agent learns.
    """

    def __init__(self, network: Networks, settings: Settings) -> None:
        first = network[0] if isinstance(network, list) else network
        self.size = len(first) if isinstance(first, Network) else first.size
        super().__init__(
            settings.envs,
            network=network,
            max_episode_steps=settings.episode,
            start="random",
            reward=settings.reward,
            observation="features",
            shortlist=settings.shortlist_for(self.size) or None,
        )
        self._centred = settings.reward == "aoip"

    def _restart(self, envs: list[int], start: str) -> None:
        super()._restart(envs, start)
        batch = self._batch
        for env in envs if "debt" in batch.blocks else ():
            debts = self._rngs[env].exponential(_MEAN_DEBT * ONE, self.size).astype(np.int64)
            batch.states[env, -1] += debts * np.greater(batch.network(env).min_throughputs, 0)

    def _infos(self, masks: Masks) -> list[dict[str, Any]]:
        return [{} for _ in masks]  # Nothing reads them, and they cost more than the step.

    def _repayments(self) -> Floats:
        batch, out = self._batch, np.zeros(self.num_envs)
        model, shaping = batch.stage.model, batch.stage.shaping
        if model.blocks.debt and model.options and shaping:
            nodes = batch.nodes_of(self._actions)
            _write_repayments(batch.states, nodes, model, model.options, shaping, out)
        return out / self.size

    def step_wait(self) -> VecEnvStepReturn:
        """Play one slot everywhere."""
        units = self._batch.regret_units()
        offsets = self._centred * self._batch.bounds + self._repayments()
        observations, rewards, dones, infos = super().step_wait()
        return observations, ((rewards + offsets) / (5 * units)).astype(np.float32), dones, infos
