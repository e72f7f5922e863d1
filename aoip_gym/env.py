"""The public path of the Gymnasium environment."""

from aoip_gym.envs.single import AoIPEnv

__all__ = ["AoIPEnv"]
