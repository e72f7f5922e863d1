"""Small Stable-Baselines3 models."""

from stable_baselines3 import A2C, DQN, PPO

from aoip_gym.agents import NodeDQNPolicy, NodePolicy

_SIZES = {A2C: {}, DQN: {"buffer_size": 64, "learning_starts": 8}}
_ROLLOUTS = {"n_steps": 16, "batch_size": 16, "n_epochs": 1}


def trained(env, kind=PPO, *, nodes=False, steps=32):
    """A model with an MLP, or with our policy for `nodes`, after a few updates."""
    policy = (NodeDQNPolicy if kind is DQN else NodePolicy) if nodes else "MlpPolicy"
    layers = {"units": 8} if nodes else {"net_arch": [8]}
    sizes = _SIZES.get(kind, _ROLLOUTS)
    return kind(policy, env, seed=0, policy_kwargs=layers, **sizes).learn(steps)
