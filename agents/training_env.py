"""The environments that our own training learns from."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from aoip_gym.agents.settings import Settings
from aoip_gym.agents.vec_env import AoIPVecEnv
from aoip_gym.engine.stepping import Signals
from aoip_gym.jit.compiling import allocation_free
from aoip_gym.model.blocks import BUSY, ONE, has_news, newest_age, sample_age
from aoip_gym.model.generator import NetworkGenerator
from aoip_gym.model.links import arrival_chance
from aoip_gym.model.parameters import DROP, QUEUE, Model, Options
from aoip_gym.network import Network, has_options, is_random
from aoip_gym.signals.debts import SUBSIDY_SHARE, TRAINING_DEBTS, debt_worth
from aoip_gym.signals.features import COLLISIONS
from aoip_gym.support.arrays import Floats, Ints, Masks, Singles

Networks = Network | list[Network] | NetworkGenerator

# Two nodes that will fall due together cost something only a round later, which in a large network
# is far beyond the discount. So the slot that causes it pays. Noise or an option breaks such
# coincidences up, so there it is not needed. Without the charge, equal nodes stay in the bunches
# that they start in, as under Max-Weight.
_COLLISION_PRICE = 0.6
_LONG_ROUND = 128


def example_of(network: Networks) -> Network:
    """One of the networks, to go by for their size and for default settings."""
    if isinstance(network, NetworkGenerator):
        return network.sample(0)
    return network[0] if isinstance(network, list) else network


@allocation_free
def _write_repayments(
    states: Ints,
    nodes: Ints,
    model: Model,
    options: Options,
    signals: Signals,
    gamma: float,
    out: Floats,
) -> None:
    """What each slot is worth to the requirements, beyond the subsidy in the regret.

    It counts a packet, less what fell due since the last one. Those terms add up to the surplus
    over the requirement, with far less noise than a count of packets per slot. What has fallen
    due bears interest, or a discounting agent would gain by putting the packet off.
    """
    blocks = model.blocks
    for env in range(len(states)):
        row = env % len(model.weights)
        out[env] = 0.0
        for node in range(states.shape[2]):
            worth = debt_worth(states, env, node, model, signals.scales.debt_price[row, node])
            worth -= (1 - SUBSIDY_SHARE) * signals.relaxation.subsidy[row, node]
            required = options.requirement[row, node] / ONE
            age = newest_age(states, env, node, blocks)
            out[env] -= (1 - gamma) * worth * required * age
            free = not states[env, BUSY, node]
            taken = has_news(states, env, node, blocks) and (free or model.on_busy != DROP)
            named = False
            for each in nodes[env]:
                named |= each == node
            if named and taken:
                added = free or (model.on_busy == QUEUE and not states[env, blocks.waiting, node])
                due = gamma * required * (age - sample_age(states, env, node, blocks))
                out[env] += arrival_chance(states, env, node, model, row) * worth * (added - due)


class TrainingEnv(AoIPVecEnv):
    """Rewards in a unit that suits the network, with a Lagrangian whose prices are the debts.

    A running normaliser would do harm: the regret falls a hundredfold while the agent learns.

    The regret holds a fixed subsidy for each packet of a node with a minimum throughput. Training
    cuts that, and adds a price that rises with the node's debt and so makes up whatever is lacking.
    Episodes start with random debts, since they are too short to run one up.
    """

    def __init__(self, network: Networks, settings: Settings) -> None:
        example = example_of(network)
        settled = settings.settled(example)
        super().__init__(
            settled.envs,
            network=network,
            max_episode_steps=settled.episode,
            start="random",
            reward=settled.reward,
            observation="features",
            shortlist=settled.shortlist or None,
        )
        self._centred = settled.reward == "aoip"
        assert settled.gamma is not None
        self._gamma = settled.gamma
        plain = not (is_random(example) or has_options(example))
        self._charged = settled.shortlist > 0 and plain and len(example) > _LONG_ROUND

    def reset(self) -> Singles:
        """Begin an episode everywhere."""
        self._seen = super().reset()
        return self._seen

    def _restart(self, envs: list[int], start: str) -> None:
        super()._restart(envs, start)
        batch = self._batch
        if "debt" in batch.blocks:
            for env in envs:
                rng = self._rngs[env]
                debts = rng.exponential(rng.choice(TRAINING_DEBTS) * ONE, batch.size)
                required = np.greater(batch.network(env).min_throughputs, 0)
                batch.states[env, batch.blocks.index("debt")] += debts.astype(np.int64) * required

    def _infos(self, masks: Masks) -> list[dict[str, Any]]:
        return [{} for _ in masks]  # Nothing reads them, and they cost more than the step.

    def _repayments(self) -> Floats:
        batch = self._batch
        out = np.zeros(self.num_envs)
        model = batch.episodes.model
        signals = batch.episodes.signals
        if model.blocks.debt and model.options and signals:
            nodes = batch.nodes_of(self._actions).reshape(self.num_envs, -1)
            _write_repayments(batch.states, nodes, model, model.options, signals, self._gamma, out)
        return out / batch.size

    def _collisions(self) -> Floats:
        """The charge for what falls due with each sent node's next turn. Idling is free."""
        places = self._batch.idle
        sent = np.flatnonzero(self._actions < places)
        out = np.zeros(self.num_envs)
        out[sent] = _COLLISION_PRICE * self._seen[sent, COLLISIONS * places + self._actions[sent]]
        return out

    def step_wait(self) -> VecEnvStepReturn:
        """Play one slot everywhere."""
        units = self._batch.regret_units()
        offsets = self._repayments()
        if self._centred:
            offsets += self._batch.bounds
        charges = self._collisions() if self._charged else 0.0
        observations, rewards, dones, infos = super().step_wait()
        self._seen = np.asarray(observations)
        scaled = (rewards + offsets) / (5 * units) - charges
        return observations, scaled.astype(np.float32), dones, infos
