"""The public path of the vector environment."""

from aoip_gym.envs.vector import AoIPVectorEnv

__all__ = ["AoIPVectorEnv"]
